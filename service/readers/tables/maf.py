"""Which of a MAF's variant classes make a carrier, and what else it says of genes and samples."""

import re
from collections.abc import Iterable

from service.readers.records import Vocabulary, Zygosity
from service.readers.values import plain

# maftools' list, older MAFs' names for a lost or gained start or stop, and then the Sequence
# Ontology's terms of high or moderate impact, as VEP and SnpEff rank them.
_CHANGES_THE_PROTEIN = frozenset(
    {
        *("missense_mutation", "nonsense_mutation", "nonstop_mutation", "splice_site"),
        *("frame_shift_del", "frame_shift_ins", "in_frame_del", "in_frame_ins"),
        *("translation_start_site", "start_codon_snp", "start_codon_del", "start_codon_ins"),
        *("stop_codon_del", "stop_codon_ins", "de_novo_start_inframe", "de_novo_start_outofframe"),
        *("missense_variant", "stop_gained", "stop_lost", "start_lost", "frameshift_variant"),
        *("splice_acceptor_variant", "splice_donor_variant", "protein_altering_variant"),
        *("transcript_ablation", "exon_loss_variant", "rare_amino_acid_variant"),
        *(
            f"{kind}inframe_{change}"
            for kind in ("", "disruptive_", "conservative_")
            for change in ("insertion", "deletion")
        ),
    }
)
_SILENT = frozenset(
    {
        *("silent", "intron", "3'utr", "5'utr", "3'flank", "5'flank", "igr", "rna", "lincrna"),
        *("splice_region", "targeted_region", "intergenic_region"),
        *(
            f"{term}_variant"
            for term in (
                *("synonymous", "start_retained", "stop_retained", "intron", "intergenic"),
                *("3_prime_utr", "5_prime_utr", "upstream_gene", "downstream_gene", "mature_mirna"),
                *("splice_region", "splice_donor_region", "splice_donor_5th_base"),
                *("splice_polypyrimidine_tract", "regulatory_region", "tf_binding_site"),
                *("non_coding_transcript", "non_coding_transcript_exon", "nmd_transcript"),
            )
        ),
    }
)

_DISPROVED = frozenset({"none", "wildtype", "uncalled", "invalid"})


def is_disproved(statuses: Iterable[str]) -> bool:
    """By Mutation_Status or Validation_Status."""
    return not _DISPROVED.isdisjoint(map(plain, statuses))


def is_silent(variant_class: str, words: Vocabulary) -> bool:
    return _terms(variant_class, words) <= _SILENT - words.aliases


def meaning(variant_class: str, words: Vocabulary) -> tuple[tuple[str, ...], Zygosity | None]:
    """An unknown class is left to the study's aliases."""
    if _terms(variant_class, words) & (_CHANGES_THE_PROTEIN - words.aliases - words.levels):
        return ("present",), "present"
    return (variant_class,), None


def _terms(variant_class: str, words: Vocabulary) -> set[str]:
    """VEP joins a variant's consequences."""
    text = plain(variant_class)
    return {text} if text in words.aliases else set(re.split(" ?[&,;] ?", text))


def sequenced(preamble: Iterable[str]) -> list[str]:
    """The samples that cBioPortal's header line lists, with or without a mutation."""
    lines = (re.match(r"(?i)#\s*sequenced_samples\s*:(.*)", line) for line in preamble)
    return [name for line in lines if line for name in re.findall(r"[^\s,]+", line[1])]


def other_symbols(by_id: Iterable[set[str]], genes: Iterable[str]) -> dict[str, str]:
    """Each symbol that shares an Entrez id with one of these genes, and that gene."""
    wanted, found = {plain(gene): gene for gene in genes}, dict[str, str]()
    for symbols in by_id:
        if len(own := {wanted[plain(s)] for s in symbols if plain(s) in wanted}) == 1:
            found |= {each: min(own) for each in sorted(symbols) if plain(each) not in wanted}
    return found
