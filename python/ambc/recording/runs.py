"""Opens a run: a format, a reader's settings, and what was received and transmitted."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ambc.common import lenient
from ambc.common.errors import InputError
from ambc.common.settings import declared
from ambc.estimation.user_method import names_function
from ambc.frame.formats import AMBIENT, Format, arguments_of, format_from, sps_or_default
from ambc.reader.settings import ReaderSettings
from ambc.recording.dataset import load_metadata, sigmf_dataset
from ambc.recording.formats import stored_format
from ambc.recording.signal import PathLike, Signal, join, locate, open_signal
from ambc.recording.storage import META, Blob, Store, check_inside

EXTENSION_VERSION = "1.0.0"


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """What a `Recorder` wrote, or any two signals with their format."""

    fmt: Format
    sps: int
    settings: dict[str, Any]
    rx: Signal
    tx: Signal
    function: str | None = None
    """The name of the user's function that was the method, if any. It is never imported."""


def storable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A reader's settings, with a user's function named under "function" and not as the method."""
    kept, method = dict(settings), settings.get("method")
    if callable(method) or names_function(method):
        del kept["method"]
        kept["function"] = str(ReaderSettings(method).method if callable(method) else method)
    return kept


def _recording(
    fmt: Format, sps: int, settings: dict[str, Any], rx: Signal, tx: Signal
) -> Recording:
    function = settings.pop("function", None)
    return Recording(fmt, sps, settings, rx, tx, None if function is None else str(function))


def _check_version(fields: dict[str, Any]) -> None:
    extensions = fields.get("core:extensions")
    versions = [
        extension.get("version")
        for extension in (extensions if isinstance(extensions, list) else [])
        if isinstance(extension, dict) and extension.get("name") == "ambc"
    ]
    if not versions:
        raise InputError("core:extensions does not declare the ambc extension")
    if str(versions[0]).split(".")[0] != EXTENSION_VERSION.split(".")[0]:
        raise InputError(
            f"its ambc extension has version {versions[0]!r}, but this gr-ambc reads "
            f"{EXTENSION_VERSION}: upgrade gr-ambc"
        )


def _ours(blobs: list[Blob]) -> list[tuple[Blob, dict[str, Any]]]:
    """Those that gr-ambc recorded, each with its global fields."""
    metas = [(blob, load_metadata(blob)["global"]) for blob in blobs if blob.name.suffix == META]
    return [(blob, fields) for blob, fields in metas if "ambc:format" in fields]


def _stored(meta: Blob, fields: dict[str, Any]) -> tuple[Format, int, dict[str, Any]]:
    """The format, `sps` and the reader's settings."""
    known = declared(ReaderSettings)
    try:
        _check_version(fields)
        fmt = stored_format(fields["ambc:format"])
        sps = known["sps"].read("ambc:sps", fields.get("ambc:sps"))
        stored = fields.get("ambc:settings", {})
        if not isinstance(stored, dict):
            raise InputError("ambc:settings must be an object")
        settings = storable({lenient.word(name, known): value for name, value in stored.items()})
        for name in settings.keys() & known.keys():
            settings[name] = known[name].read(name, settings[name])
    except InputError as error:
        raise InputError(f"{meta.label}: {error!s:.300}") from None
    return fmt, sps, settings


def _transmitted(store: Store, rx: Blob, fields: dict[str, Any]) -> Blob:
    """NAME-tx if the two were renamed together, or else the name that was stored."""
    stored = check_inside(fields.get("ambc:tx"), f"{rx.label}: ambc:tx")
    usual = f"{rx.name.stem}-tx{META}"
    for name in (usual, stored + META):
        if tx := store.find(rx, name):
            other = load_metadata(tx)["global"]
            if other.get("ambc:id") == fields.get("ambc:id") and other.get("ambc:role") == "tx":
                return tx
    raise InputError(f"{store.get(rx, usual).label} is not from the same run as {rx.label}")


def open_recording(name: PathLike) -> Recording:
    """Open a recorded run by its name, by either received file, or as an archive of both pairs."""
    store, blobs = locate(name)
    ours = _ours(blobs)
    if not ours:
        raise InputError(
            f"{name} was not recorded by gr-ambc, so it holds no frame format: give the received "
            "and transmitted files (--rx, --tx) and the format"
        )
    received = [(blob, fields) for blob, fields in ours if fields.get("ambc:role") != "tx"]
    if not received:
        raise InputError(f"{name} is what was transmitted: give the name without -tx")
    if len(received) > 1:
        raise InputError(f"{name} holds {len(received)} runs: unpack it first")
    meta, fields = received[0]
    fmt, sps, settings = _stored(meta, fields)
    rx, tx = (
        join([sigmf_dataset(store, blob)], fmt.antennas, blob.label)
        for blob in (meta, _transmitted(store, meta, fields))
    )
    return _recording(fmt, sps, settings, rx, tx)


def open_pair(
    rx: Sequence[PathLike],
    tx: Sequence[PathLike],
    fmt: Mapping[str, Any],
    sps: int | None = None,
    rx_datatype: str | None = None,
    tx_datatype: str | None = None,
) -> Recording:
    """Open any received and transmitted files, as `open_signal` does.

    `fmt` holds arguments of `FrameFormat`, or with `ambient` set to True those of `AmbientFormat`.
    The others, and `sps`, come from whichever of the files gr-ambc recorded, or else take their
    defaults.
    """
    received, sent = ([x for name in side[:1] for x in _ours(locate(name)[1])] for side in (rx, tx))
    if received and all(fields.get("ambc:role") == "tx" for _, fields in received):
        raise InputError(f"{rx[0]} is what was transmitted: give it after --tx, and not after --rx")
    ours = received + sent
    stored, stored_sps, settings = _stored(*ours[0]) if ours else (None, None, {})
    arguments = {} if stored is None else arguments_of(stored)
    if arguments and fmt.get(AMBIENT) not in (None, AMBIENT in arguments):
        # Of a run in the other format, only the samples count.
        arguments, stored_sps, settings = {"antennas": arguments["antennas"]}, None, {}
    if fmt.get("training") not in (None, arguments.get("training")):
        arguments.pop("block_len", None)  # it belongs to the stored training
    chosen = format_from(arguments | dict(fmt))
    return _recording(
        chosen,
        sps_or_default(chosen, stored_sps) if sps is None else sps,
        settings,
        open_signal(rx, chosen.antennas, rx_datatype),
        open_signal(tx, chosen.antennas, tx_datatype),
    )
