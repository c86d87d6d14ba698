"""The schema. Only the migrations create it; a test holds the two equal.

A roster's people each have an index, `person`, for good. What is known of them is in `blocks`, and
what became of their samples is by sample id. Only the running sums are by `cell` (`core.cells`).
A `level` is an index into the study's levels, or FAILED.
"""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    TypeDecorator,
    false,
    true,
)

FAILED = -1

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def now() -> datetime:
    return datetime.now(UTC)


class Instant(TypeDecorator[datetime]):
    """Always UTC in Python, although SQLite keeps no time zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


def _study() -> Column[int]:
    return Column("study", ForeignKey("studies.key", ondelete="CASCADE"), primary_key=True)


def _integer(name: str, primary_key: bool = False) -> Column[int]:
    return Column(name, Integer, primary_key=primary_key, nullable=False, autoincrement=False)


studies = Table(
    "studies",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
    Column("seed", Text, nullable=False),
    Column("archived", Boolean, nullable=False),
    Column("has_roster", Boolean, nullable=False),
    Column("spec", JSON, nullable=False),
    Column("roster", JSON(none_as_null=True)),
    # Whether today's groups tell each person's probability of having been drawn.
    Column("drawn_by_groups", Boolean, nullable=False, server_default=true()),
    # So many people, from the first on, have their indices in order of rank.
    Column("people_in_order", Integer, nullable=False, server_default="0"),
    # Every write to the study raises it, so a stored answer is good for as long as it stands.
    Column("revision", BigInteger, nullable=False, server_default="0"),
    sqlite_autoincrement=True,
)

ledger = Table(
    "ledger",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    _integer("batch"),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("source", Text),
    Column("kind", Text, nullable=False),
    Column("sample_id", Text),
    # Null if the roster tells it.
    Column("cell", Integer),
    _integer("level"),
    Column("previous", Integer),
    Column("count", BigInteger, nullable=False),
    Column("reason", Text),
    Column("undrawn", Boolean, nullable=False),
    # A result that has no level is counted under 0, and has its value or pattern here.
    Column("measure", Text),
    Column("previous_measure", Text),
    Index(None, "study", "sample_id"),
)


def _counts(name: str, kind: str) -> Table:
    keys = _study(), _integer("cell", primary_key=True), _integer(kind, primary_key=True)
    return Table(name, metadata, *keys, Column("count", BigInteger, nullable=False))


# Running sums, so that an estimate from counts reads no row per person: of the ledger, of its
# undrawn results, and of the samples that are not free.
tallies, undrawn_tallies = _counts("tallies", "level"), _counts("undrawn_tallies", "level")
stock = _counts("stock", "state")

file_rows = Table(
    "file_rows",
    metadata,
    _study(),
    Column("mark", Text, primary_key=True),
    # An export does not say, and the ledger cannot always tell.
    Column("sample_id", Text),
)

waves = Table(
    "waves",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    Column("created_at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    _integer("after_batch"),
    Column("policy", Text),
    Column("by_person", Boolean, nullable=False, server_default=false()),
    Column("software_version", Text),
    # If it drew a roster's people by group: a free person's probability in each cell of the time.
    Column("probabilities", JSON(none_as_null=True)),
)

orders = Table(
    "orders",
    metadata,
    _study(),
    _integer("wave", primary_key=True),
    _integer("cell", primary_key=True),
    _integer("ordered"),
    _integer("replacements"),
    _integer("reported"),
    _integer("cancelled"),
)

picks = Table(
    "picks",
    metadata,
    _study(),
    _integer("wave", primary_key=True),
    _integer("position", primary_key=True),
    Column("sample_id", Text, nullable=False),
)

# Keyed by rank, the hash of the id, so that a sorted roster fills the tree in order. There is no
# foreign key, as checking one would dominate a large load.
people = Table(
    "people",
    metadata,
    _integer("study", primary_key=True),
    Column("rank", BigInteger, primary_key=True, autoincrement=False),
    Column("sample_id", Text, primary_key=True),
    _integer("person"),
    sqlite_with_rowid=False,
)

blocks = Table(
    "blocks",
    metadata,
    _study(),
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    _integer("block", primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# Only the samples that anything has befallen. The rest are free.
samples = Table(
    "samples",
    metadata,
    _study(),
    Column("sample_id", Text, primary_key=True),
    _integer("person"),
    Column("state", SmallInteger, nullable=False),
    Column("wave", Integer),
    Column("unavailable", Boolean, nullable=False),
    Index(None, "study", "wave"),
    sqlite_with_rowid=False,
)

# Samples cancelled, or marked unavailable or available. Those of one request share a number.
sample_events = Table(
    "sample_events",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    Column("sample_id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("at", Instant, nullable=False),
    _integer("after_wave"),
    _integer("after_batch"),
)

roster_versions = Table(
    "roster_versions",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text),
    _integer("after_wave"),
    _integer("after_batch"),
    Column("changes", JSON(none_as_null=True)),
)

plan_amendments = Table(
    "plan_amendments",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    _integer("after_wave"),
    _integer("after_batch"),
    Column("roster_version", Integer),
    Column("before", JSON, nullable=False),
    Column("after", JSON, nullable=False),
)

# A further analysis is another roster for people of the study.
analyses = Table(
    "analyses",
    metadata,
    _study(),
    Column("name", Text, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("labels", JSON, nullable=False),
    Column("roster", JSON, nullable=False),
)

withdrawals = Table(
    "withdrawals",
    metadata,
    _study(),
    _integer("number", primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("marks", JSON, nullable=False),
    _integer("spent"),
    Column("reported", JSON, nullable=False),
    Column("cancelled", JSON, nullable=False),
)

# Answers that took a fit. `basis` is a digest of all that they depend on.
findings = Table(
    "findings",
    metadata,
    _study(),
    Column("question", Text, primary_key=True),
    Column("basis", Text, nullable=False),
    Column("answer", Text, nullable=False),
)

# A page's upload, until it is confirmed or expires. Then only its receipt stays, or nothing.
kept_files = Table(
    "kept_files",
    metadata,
    Column("token", Text, primary_key=True),
    Column("study", ForeignKey("studies.key", ondelete="CASCADE"), nullable=False),
    Column("actor", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("expires_at", Instant, nullable=False),
    Column("receipt", Text),
)

kept_parts = Table(
    "kept_parts",
    metadata,
    Column("token", ForeignKey("kept_files.token", ondelete="CASCADE"), primary_key=True),
    _integer("position", primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("role", Text, nullable=False),
    Column("study_id", Text),
    Column("created_at", Instant, nullable=False),
    Column("revoked_at", Instant),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("key_name", ForeignKey("api_keys.name"), nullable=False),
    Column("expires_at", Instant, nullable=False),
)

# It outlives the studies it tells of, so it holds no sample id or result.
audit = Table(
    "audit",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("study_id", Text, index=True),
    Column("detail", Text, nullable=False),
    sqlite_autoincrement=True,
)

answers = Table(
    "answers",
    metadata,
    Column("actor", Text, primary_key=True),
    Column("idempotency_key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Instant, nullable=False, index=True),
    Column("study_id", Text, index=True),
    Column("body", Text),
)
