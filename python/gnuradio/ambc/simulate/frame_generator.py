"""The source of everyone's frames."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ambc import FrameFormat, InputError, PacketCodec, random_data, with_training
from ambc.common import checks
from ambc.frame.format import check_format
from gnuradio.ambc.runtime.hier import OpenOutputs
from gnuradio.ambc.runtime.messages import from_pdu
from gnuradio.ambc.runtime.streams import BATCH_SLOTS, QueueBlock

_MOST_QUEUED = 4096


def _cycle(name: str, symbols: ArrayLike | None, columns: int) -> np.ndarray | None:
    if symbols is None or np.size(symbols) == 0:
        return None
    array = np.asarray(symbols)
    array = array[:, None] if array.ndim == 1 and columns == 1 else array
    if array.shape[1:] != (columns,) or array.dtype.kind not in "iufc":
        raise InputError(f"{name} has shape {array.shape}, but must be (slots, {columns}) numbers")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a NaN or an infinity")
    return array.astype(complex)


class frame_generator(OpenOutputs, QueueBlock):
    """Makes frames: the training, then random data, the user's symbols or packets.

    The outputs have one item for each slot: the LU's symbol, the AP's M-vector and the tags'
    K-vector. A PDU on `payloads` is sent once, by the tag that its `tag` field names (0 if none).

    Args:
        fmt: The frame format.
        frames: How many to make; 0 has no end. Once all are made, the next run repeats them.
        seed: Of the random data.
        lu_symbols, ap_symbols, tag_symbols: Data to repeat in place of random data, with a row
            for each data slot.
        messages: One text or bytes for each tag, sent as a packet whenever no PDU is waiting.
            None leaves that tag's data as it is.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        frames: int = 0,
        seed: int = 0,
        lu_symbols: ArrayLike | None = None,
        ap_symbols: ArrayLike | None = None,
        tag_symbols: ArrayLike | None = None,
        messages: Sequence[bytes | str | None] = (),
    ) -> None:
        super().__init__("ambc_frame_generator", [], [1, check_format(fmt).antennas, fmt.tags])
        self._fmt, self._frames = fmt, checks.integer("frames", frames)
        self._seed = checks.integer("seed", seed)
        self._given = (
            _cycle("lu_symbols", lu_symbols, 1),
            _cycle("ap_symbols", ap_symbols, fmt.antennas),
            _cycle("tag_symbols", tag_symbols, fmt.tags),
        )
        self._made = 0
        self._codec_made: PacketCodec | None = None
        self._payloads: list[deque[bytes]] = [deque() for _ in range(fmt.tags)]
        self.refused = 0
        """PDUs that were not sent."""
        self.set_messages(messages)
        self.message_port_register_in(pmt.intern("payloads"))
        self.set_msg_handler(pmt.intern("payloads"), self._on_payload)

    @property
    def _codec(self) -> PacketCodec:
        """Made when first needed, since a frame without packets may be too short for one."""
        self._codec_made = self._codec_made or PacketCodec(self._fmt)
        return self._codec_made

    def set_messages(self, messages: Sequence[bytes | str | None]) -> None:
        """Change the tags' repeated messages."""
        if isinstance(messages, (str, bytes)) or len(messages) not in (0, self._fmt.tags):
            raise InputError(
                f"messages must be a list with one entry for each of {self._fmt.tags} tags"
            )
        self._repeated = {
            tag: self._codec.encode([text.encode() if isinstance(text, str) else text], tag)
            for tag, text in enumerate(messages)
            if text is not None
        }

    def send(self, payload: bytes, tag: int = 0) -> None:
        """Queue a payload for a tag's next free frame. Raises ValueError if it cannot be sent."""
        payload = self._codec.check(payload, tag)
        if len(self._payloads[tag]) >= _MOST_QUEUED:
            raise InputError(f"tag {tag} has {_MOST_QUEUED} payloads waiting; it sends one a frame")
        self._payloads[tag].append(payload)

    def _on_payload(self, message: Any) -> None:
        try:
            fields, data = from_pdu(message)
            if data.dtype != np.uint8:
                raise InputError(f"the PDU holds {data.dtype} values, but must hold bytes")
            self.send(data.tobytes(), fields.get("tag", 0))
        except (ValueError, RuntimeError, TypeError) as error:
            self.refused += 1
            self.logger.error(f"payload refused: {error}")

    def _begin(self, frame: int) -> None:
        if self._made == self._frames and not self._unlocked:
            self._made = 0
        if not self._made:
            self._rng = np.random.default_rng([self._seed, 0])
        super()._begin(self._made)

    def _step(self, inputs: list[np.ndarray]) -> bool:
        fmt = self._fmt
        count = max(1, BATCH_SLOTS // 4 // fmt.frame_len)
        count = min(count, self._frames - self._made) if self._frames else count
        data = random_data(fmt, self._rng, count)
        slots = self._made * fmt.data_len + np.arange(count * fmt.data_len)
        for part, given in zip((data.lu[..., None], data.ap, data.tags), self._given, strict=True):
            if given is not None:
                part[...] = given[slots % len(given)].reshape(part.shape)
        for tag, symbols in self._repeated.items():
            data.tags[:, :, tag] = symbols
        for tag, queue in enumerate(self._payloads):
            if payloads := [queue.popleft() for _ in range(min(count, len(queue)))]:
                data.tags[: len(payloads), :, tag] = self._codec.encode(payloads, tag)
        sent = with_training(fmt, data)
        for port, part in enumerate((sent.lu, sent.ap, sent.tags)):
            self._put(port, part)
        self._made += count
        return count > 0
