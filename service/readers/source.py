"""An uploaded file's bytes: unpacked, measured and decoded in this one place."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, cast

from core.notices import Notice
from service import limits
from service.errors import InvalidInput, TooLarge
from service.readers import zips
from service.readers.foreign import dataset_kind, refuse_dataset, refuse_foreign
from service.wording.voices import Sentence

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_MARKS = b"PK\x03\x04", b"PK\x05\x06"
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]


@dataclass(frozen=True)
class Upload:
    file: IO[bytes]
    digest: str = ""


class Source:
    """A workbook, a zip of other files, or text that can be read any number of times."""

    def __init__(self, file: IO[bytes], encoding: str | None, name: str | None = None) -> None:
        """Only a file from within a zip has a `name`."""
        self.file, self.name, self.stated_encoding = file, name, encoding
        self.size = self.unpacked_size = sum(len(chunk) for chunk in _chunks(file))
        file.seek(0)
        start = file.read(4096)
        refuse_foreign(start)
        self.dataset = dataset_kind(start)
        zipped = start.startswith(_ZIP_MARKS)
        archive = _listed(file) if zipped else None
        self.is_archive = bool(archive and "[Content_Types].xml" not in archive.namelist())
        self.is_workbook = zipped and not self.is_archive
        if archive and self.is_workbook:
            self.unpacked_size = sum(part.file_size for part in archive.infolist())
            require_unpacked_size(self.unpacked_size)
            zips.require_sound_workbook(archive)
        self.guessed = False
        self.lines = self.longest_line = 0
        self.start = ""
        if zipped or self.dataset:
            return
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = (
            marked or known_encoding(encoding) or _unmarked_utf16(start) or self._detect()
        )
        self._measure()

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """With every kind of line end read as \\n."""
        refuse_dataset(self.dataset)
        self.file.seek(0)
        text = io.TextIOWrapper(self.file, self.encoding)
        try:
            yield text
        finally:
            text.detach()

    def require_short_lines(self) -> None:
        if self.longest_line > limits.LINE_BYTES:
            raise TooLarge(
                f"A line may be at most {limits.LINE_BYTES // limits.MEBIBYTE} MiB long."
            )

    def notices(self, used: Iterable[str]) -> list[Notice]:
        """A guessed code page only matters if the text that is `used` goes beyond ASCII."""
        if not self.guessed or all(text.isascii() for text in used):
            return []
        return [Notice("encoding_guessed", encoding=self.encoding)]

    def _detect(self) -> str:
        decoder = codecs.getincrementaldecoder("utf-8")()
        chunk = b""
        try:
            for chunk in _chunks(self.file):
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            _refuse_mixture(chunk)
            self.guessed = True
            return _code_page(chunk)
        return "utf-8"

    def _measure(self) -> None:
        unbroken = 0
        with self.text() as text:
            try:
                while chunk := text.read(limits.MEBIBYTE):
                    if "\0" in chunk:
                        raise InvalidInput.at(
                            "body", "This is not a text file or an xlsx workbook."
                        )
                    self.start = self.start or chunk.lstrip()[:100]
                    self.lines += chunk.count("\n")
                    # A line within one chunk is too short to matter.
                    first, line_end, rest = chunk.partition("\n")
                    unbroken += len(first.encode())
                    self.longest_line = max(self.longest_line, unbroken)
                    if line_end:
                        unbroken = len(rest.rpartition("\n")[2].encode())
            except UnicodeError:
                raise InvalidInput.at(
                    "encoding", f"The file is not {self.encoding} text. Save it as UTF-8."
                ) from None
        if not self.start:
            raise InvalidInput.at("body", "The file is empty. With curl, use --data-binary @FILE.")


@contextmanager
def opened(
    upload: Upload, encoding: str | None = None, name: str | None = None
) -> Iterator[Source]:
    file = upload.file
    file.seek(0)
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        with ExitStack() as stack:
            yield Source(_gunzipped(file, stack) if packed else file, encoding, name)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InvalidInput.at("body", "The gzip file is damaged or cut short.") from None


def require_unpacked_size(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise TooLarge(
            f"Unpacked, a file may be at most {limits.UNPACKED_BYTES // limits.MEBIBYTE} MiB. Keep "
            "only the rows and columns that the study needs."
        )


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while chunk := file.read(limits.MEBIBYTE):
        require_unpacked_size(file.tell())
        yield chunk


def _gunzipped(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    # GzipFile reads every member, as bgzip needs.
    stream = cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb"))
    if not stream.read(4).startswith(_ZIP_MARKS):
        return stream
    # A zip is read out of order, and gzip starts again from the top for each step back.
    whole = stack.enter_context(SpooledTemporaryFile(4 * limits.MEBIBYTE))  # noqa: SIM115
    for chunk in _chunks(stream):
        whole.write(chunk)
    return whole


def _listed(file: IO[bytes]) -> zipfile.ZipFile | None:
    try:
        return zips.listed(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return None


def known_encoding(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        name = ""
    # Python also has codecs that are no character set, such as zlib and unicode-escape.
    if not re.match(r"utf-(8|16|32)|cp\d|iso8859|ascii|mac-|koi8|gb|big5|shift_jis|euc_", name):
        raise InvalidInput.at("encoding", "Unknown. Give a name such as utf-8 or cp1250.")
    return name


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 8 or min(even, odd) * 4 >= max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_mixture(chunk: bytes) -> None:
    """UTF-8 with a stray byte would read as nonsense in any code page."""
    text = chunk.decode(errors="replace")
    broken = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 4 * broken:
        raise InvalidInput.at(
            "encoding",
            Sentence(
                "The file is UTF-8 with stray bytes of another encoding. Save it again as "
                "UTF-8, or {@pass} {@`encoding`}."
            ),
        )


def _code_page(chunk: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(
        [line for line in chunk.splitlines()[:-1] or [chunk] if not line.isascii()][:500]
    )
    matches = from_bytes(sample or chunk, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accented letters fit many pages equally well, and the Western one is the commonest.
    western = any(
        "cp1252" in m.could_be_from_charset and m.chaos <= best.chaos for m in matches if best
    )
    return "cp1252" if best is None or western else best.encoding
