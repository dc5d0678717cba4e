"""Build one tag's firmware for an ATtiny84, with avr-gcc.

The frame format and the rate are those of `ambc usrp`. If you change one there, change it here.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ambc import FrameFormat, InputError, PacketCodec
from ambc.common.errors import RunError
from ambc.common.files import write_together
from ambc.frame import c_header, make_schedule
from ambc_apps import options, overwrite, stopping
from ambc_apps.folders import folders

_CLOCK_HZ = 8e6
_SLOT_RATES_HZ = (4_000, 125_000)
"""The slot timer counts at most 2,048 cycles, and the loop that sends needs 64."""
_FLASH_BYTES, _RAM_BYTES = 8192, 512
_STATE_BYTES = 10
"""The core's variables, besides the frame."""
_STACK_BYTES = 64
"""Kept free. The example reaches a depth of about 45."""
_MOST_TICKS = 58_000
"""Of the 16-bit timer in a frame, which may seem 12.5% longer before the clock is trimmed."""
_COMPILE = (
    *("avr-gcc", "-mmcu=attiny84", "-std=gnu99", "-O2", "-g", "-Wall", "-Wextra"),
    *("-DF_CPU=8000000UL", "-ffunction-sections", "-fdata-sections"),
    "-Wl,--gc-sections,--undefined=ambc_mark",
)
_TOOLS = ("avr-gcc", "avr-objcopy", "avr-size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"The sources are in {folders().firmware}".replace("%", "%%")
    parser.add_argument(
        "--tag", type=int, required=True, metavar="N", help="this tag's number, from 0"
    )
    parser.add_argument(
        "--app",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="your C sources, with a main that calls ambc_tag_send (default: one sends a counter)",
    )
    parser.add_argument(
        "--on-off",
        action="store_true",
        help="for a tag with one pin, which reflects or absorbs; needs --tag-modulation bpsk",
    )
    parser.add_argument(
        "--out",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="files to write: NAME.hex for a programmer, NAME.elf for a debugger "
        "(default: tagN.hex)",
    )
    overwrite.add_force(parser)
    options.add_slot_rate(parser)
    options.add_radio_format(parser)


def _frame_bytes(fmt: FrameFormat) -> int:
    bits = len(fmt.tag_points).bit_length() - 1
    return sum(-(-slots * bits // 8) for slots in (fmt.training_len, fmt.data_len))


def _check(args: argparse.Namespace, fmt: FrameFormat, rate_hz: float) -> None:
    """Refuse what the chip cannot do, by the flag to change."""
    if not fmt.beacon:
        raise InputError("the tag keeps its own time, by the gap: leave --no-beacon out")
    if not 0 <= args.tag < fmt.tags:
        raise InputError(
            f"--tag is {args.tag}, but with --tags {fmt.tags} it must be from 0 to {fmt.tags - 1}"
        )
    if args.on_off and fmt.tag_modulation != "bpsk":
        raise InputError("an on/off tag has two states: give --tag-modulation bpsk")
    low, high = _SLOT_RATES_HZ
    if not low <= rate_hz <= high:
        raise InputError(
            f"there are {rate_hz:,.10g} slots in a second, but the chip can send {low:,} to "
            f"{high:,}: change --slot-rate-hz, or --rate-hz and --sps"
        )
    room = _RAM_BYTES - _STACK_BYTES - _STATE_BYTES
    if _frame_bytes(fmt) > room:
        raise InputError(
            f"a frame takes {_frame_bytes(fmt):,} bytes of RAM, but the chip has room for {room}: "
            "lower --data-len or --block-len, or choose a smaller --tag-modulation"
        )
    cycles = round(_CLOCK_HZ / rate_hz)
    slot_ticks = (cycles if cycles < 256 else round(cycles / 8)) / 8
    if fmt.frame_len * slot_ticks > _MOST_TICKS:
        raise InputError(
            f"a frame has {fmt.frame_len:,} slots, but at this rate the chip's timer spans "
            f"{int(_MOST_TICKS / slot_ticks):,}: lower --data-len, or raise --slot-rate-hz"
        )


def _tool(*command: str | Path) -> str:
    """Run a tool and return its output. Its warnings and errors go to the user."""
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    sys.stderr.write(done.stderr)
    if done.returncode:
        raise RunError(f"{command[0]} failed; put right what it reports above")
    return done.stdout


def _build(folder: Path, apps: list[Path], defines: list[str]) -> tuple[int, int]:
    """Make tag.elf and tag.hex beside schedule.h in `folder`. Return their flash and RAM bytes."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        raise RunError(
            f"{missing[0]} is not on PATH; on Debian or Ubuntu, as root run: "
            "apt-get install gcc-avr avr-libc"
        )
    ours, elf = [folders().firmware / "core", folders().firmware / "avr"], folder / "tag.elf"
    includes = [f"-I{path}" for path in (folder, *ours)]
    sources = [source for path in ours for source in sorted(path.glob("*.c"))]
    _tool(*_COMPILE, *defines, *includes, *sources, *apps, "-o", elf)
    _tool("avr-objcopy", "-O", "ihex", "-j", ".text", "-j", ".data", elf, folder / "tag.hex")
    rows = map(str.split, _tool("avr-size", "-A", elf).splitlines())
    sizes = {row[0]: int(row[1]) for row in rows if len(row) == 3 and row[1].isdigit()}
    text, data, *zeroed = (sizes.get(name, 0) for name in (".text", ".data", ".bss", ".noinit"))
    flash, ram = text + data, data + sum(zeroed)
    if flash > _FLASH_BYTES:
        raise InputError(f"the code has {flash:,} bytes, but {_FLASH_BYTES:,} fit: shorten --app")
    if ram > _RAM_BYTES - _STACK_BYTES:
        raise InputError(
            f"the variables have {ram:,} bytes, but {_RAM_BYTES - _STACK_BYTES} fit beside the "
            "stack: lower --data-len, or keep less in --app"
        )
    return flash, ram


def _ending(name: str) -> str:
    ending = Path(name).suffix.lower()
    if ending not in (".hex", ".elf"):
        raise InputError(f"{name} must end in .hex or .elf")
    return ending


def _source(name: str) -> Path:
    if Path(name).suffix != ".c" or not os.path.isfile(name):
        raise InputError(f"--app is {name!r}, but must be a C file that exists, ending in .c")
    return Path(name).absolute()  # so that the compiler cannot take it for a flag


def run(args: argparse.Namespace) -> int:
    rate_hz, fmt = options.slot_rate_hz(args), options.radio_format(args)
    _check(args, fmt, rate_hz)
    capacity = PacketCodec(fmt).capacity
    apps = [_source(name) for name in args.app or ()] or [folders().firmware / "counter.c"]
    endings = {name: _ending(name) for name in args.out or [f"tag{args.tag}.hex"]}
    for name in endings:
        overwrite.guard(name, overwrite.FIRMWARE, args.force, apps)
    defines = [f"-DAMBC_TAG={args.tag}", *["-DAMBC_ON_OFF"] * args.on_off]
    with stopping.like_ctrl_c(), tempfile.TemporaryDirectory(prefix="ambc-") as scratch:
        folder = Path(scratch)
        (folder / "schedule.h").write_text(c_header(make_schedule(fmt, rate_hz)))
        flash, ram = _build(folder, apps, defines)
        write_together({name: (folder / f"tag{end}").read_bytes() for name, end in endings.items()})
    print(
        f"ambc: wrote {', '.join(endings)}: {flash:,} of {_FLASH_BYTES:,} bytes of flash, and "
        f"{ram} of {_RAM_BYTES} of RAM without the stack\n"
        f"ambc: tag {args.tag} sends up to {capacity} bytes a packet, at {rate_hz:,.10g} slots a "
        f"second, to a reader with at least --tags {args.tag + 1} and\n  "
        f"--block-len {fmt.block_len} --data-len {fmt.data_len} "
        f"--tag-modulation {fmt.tag_modulation}",
        file=sys.stderr,
    )
    return 0
