"""Files in a folder or in an archive, read as streams.

`tarfile` and `zipfile` unpack them, since the `sigmf` package would do so into memory.
"""

import contextlib
import gzip
import io
import lzma
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ambc.common.errors import InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

MAX_METADATA_BYTES = 2**24
MAX_MEMBERS = 4096
MAX_EXPANSION = 250
"""Past `_ALWAYS_UNPACKED_BYTES`, how many times its own size an archive may claim to hold."""
_ALWAYS_UNPACKED_BYTES = 2**28
_MAX_EXTENDED_HEADER_BYTES = 2**14
_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class Blob:
    """A file, or a member of the archive at `path`."""

    path: Path
    name: PurePosixPath
    label: str
    size: int
    open: Callable[[], contextlib.AbstractContextManager[Any]]
    """Gives an object with `read` and `seek`. Seeking back in a compressed file is slow."""
    cut_off: bool = False

    def read_metadata(self) -> bytes:
        """All of a blob that is small enough to parse."""
        _check_metadata_size(self.label, self.size)
        with self.open() as stream:
            return bytes(stream.read(self.size))


def _check_metadata_size(label: str, size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise InputError(
            f"{label} has {size:,} bytes of metadata, but the limit is {MAX_METADATA_BYTES:,}: "
            "remove annotations"
        )


def file_blob(path: Path) -> Blob:
    """An ordinary file. Pipes and devices are refused, since opening one can wait for ever."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(f"{path} is {kind}, but must be an ordinary file")
    path.open("rb").close()
    opener = partial(open, path.absolute(), "rb")
    return Blob(path, PurePosixPath(path), str(path), status.st_size, opener)


def check_inside(name: object, owner: str) -> str:
    """Return `name`, a file name that `owner` gives, if it stays within its folder."""
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"{owner} names {name!r:.80}, which is not a file name")
    if name.startswith(("/", "\\")) or ".." in name.replace("\\", "/").split("/"):
        raise InputError(f"{owner} names {name!r:.80}, which is outside its folder")
    return name


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        gzip.BadGzipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        NotImplementedError,
        RecursionError,
        OverflowError,
        IndexError,
        MemoryError,
        UnicodeError,
    ) as error:
        cause = str(error).partition(":\n")[0] or type(error).__name__
        raise InputError(f"{path} is damaged, or is not a SigMF archive: {cause}") from None


class _Member(tarfile.TarInfo):
    """`tarfile` would load an extended header of any claimed size. This is its hook for that."""

    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        if self.size < 0 or (not self.isfile() and self.size > _MAX_EXTENDED_HEADER_BYTES):
            raise OverflowError("its headers claim an absurd size")
        return super()._proc_member(archive)  # type: ignore[misc]


@contextlib.contextmanager
def _open_tarred(path: Path, member: tarfile.TarInfo) -> Iterator[Any]:
    with _damage_named(path), tarfile.open(path, tarinfo=_Member) as archive:
        yield archive.extractfile(member)


def _blocks(content: Any, size: int) -> Iterator[bytes]:
    """The next `size` bytes of an unpacked archive, or those before it is cut off."""
    with contextlib.suppress(EOFError):
        while size and (block := content.read1(min(size, _BLOCK_BYTES))):
            size -= len(block)
            yield block


def _check_claims(path: Path, members: int, size: int) -> None:
    if members > MAX_MEMBERS:
        raise InputError(f"{path} has more than {MAX_MEMBERS:,} members: unpack it first")
    own = path.stat().st_size
    if size > max(_ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * own):
        raise InputError(
            f"{path} has {own:,} bytes but claims to hold {size:,}, and the limit is "
            f"{MAX_EXPANSION:,} times its size: if it is sound, unpack it first"
        )


def _tar_members(path: Path) -> Iterator[Blob]:
    with _damage_named(path), tarfile.open(path, tarinfo=_Member) as archive:
        content: Any = archive.fileobj
        metadata_bytes = 0
        # Where the archive is cut off between members, those before the cut are sound.
        with contextlib.suppress(EOFError):
            for count, member in enumerate(archive, 1):
                name = PurePosixPath(check_inside(member.name, str(path)))
                label, claimed = f"{path}: {name}", member.size
                _check_claims(path, count, member.offset_data + claimed)
                if claimed < 0 or member.issparse():
                    raise InputError(f"{label} is sparse or has a negative size: unpack it first")
                if not member.isfile():
                    continue
                opener: Any = partial(_open_tarred, path.absolute(), member)
                if name.suffix in (META, COLLECTION):
                    # Kept now, because going back would unpack everything before it again.
                    metadata_bytes += claimed
                    _check_metadata_size(str(path), metadata_bytes)
                    text = b"".join(_blocks(content, claimed))
                    opener, member.size = partial(io.BytesIO, text), len(text)
                elif isinstance(content, io.BufferedReader):  # not compressed
                    member.size = min(claimed, path.stat().st_size - member.offset_data)
                else:
                    member.size = sum(map(len, _blocks(content, claimed)))
                yield Blob(path, name, label, member.size, opener, member.size < claimed)
                if member.size < claimed:
                    return
            content.read(_BLOCK_BYTES)  # The compressor's checksum follows the padding.


@contextlib.contextmanager
def _open_zipped(path: Path, name: str) -> Iterator[Any]:
    with _damage_named(path), zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream


def _zip_members(path: Path) -> Iterator[Blob]:
    with _damage_named(path), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    _check_claims(path, len(members), sum(member.file_size for member in members))
    for member in members:
        name = PurePosixPath(check_inside(member.filename, str(path)))
        label = f"{path}: {name}"
        if not 0 <= member.header_offset <= path.stat().st_size - member.compress_size:
            raise InputError(f"{label} is damaged: it claims to lie outside the archive")
        # zipfile puts no bound on what one block of bzip2 or LZMA unpacks to.
        plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if member.flag_bits & 1 or not plain:
            raise InputError(f"{label} is encrypted or is not deflated: unpack it first")
        if not member.is_dir():
            opener = partial(_open_zipped, path.absolute(), member.filename)
            yield Blob(path, name, label, member.file_size, opener)


class Store:
    """The files of a recording: the members of `archive`, or else the file system."""

    def __init__(self, archive: Path | None = None) -> None:
        self.archive = archive
        self.members: dict[PurePosixPath, Blob] = {}
        if archive is not None:
            with file_blob(archive).open() as file:
                zipped = file.read(4) == b"PK\3\4"
            for blob in (_zip_members if zipped else _tar_members)(archive):
                if not blob.name.name.startswith("._"):  # macOS adds these beside each file.
                    self.members[blob.name] = blob

    def find(self, owner: Blob, name: str) -> Blob | None:
        """The file that `owner` calls `name`, if it exists."""
        wanted = owner.name.parent / check_inside(name, owner.label)
        if self.archive is None:
            return file_blob(Path(wanted)) if Path(wanted).exists() else None
        if wanted in self.members:
            return self.members[wanted]
        # A collection lies at an archive's top, and its recordings in any folder.
        alike = [blob for blob in self.members.values() if blob.name.name == wanted.name]
        return alike[0] if len(alike) == 1 and wanted.suffix == META else None

    def get(self, owner: Blob, name: str) -> Blob:
        """The file that `owner` calls `name`."""
        blob = self.find(owner, name)
        if blob is None:
            raise FileNotFoundError(f"{owner.label} needs the file {name!r}, which is missing")
        return blob
