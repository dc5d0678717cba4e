from typing import Any

import numpy as np

source_digest: str

class SlotReceiver:
    def __init__(
        self,
        antennas: int,
        tags: int,
        data_len: int,
        binary_tags: bool,
        lu_pilots: np.ndarray,
        ap_pilots: np.ndarray,
        tag_pilots: np.ndarray,
        lu_points: np.ndarray,
        tag_points: np.ndarray,
        /,
    ) -> None: ...
    def run(self, rx: np.ndarray, tx: np.ndarray, **settings: Any) -> dict[str, np.ndarray]: ...

class PacketCode:
    def __init__(self, slots: int, symbol_bits: int, /) -> None: ...
    def decode(
        self, llr: np.ndarray, first_tag: int, /
    ) -> tuple[np.ndarray, list[list[bytes | None]]]: ...
    def extrinsic(self, llr: np.ndarray, first_tag: int, /) -> np.ndarray: ...
    def encode(self, blocks: np.ndarray, tag: int, /) -> np.ndarray: ...

def methods() -> list[str]: ...

class FieldDetector:
    def __init__(
        self,
        antennas: int,
        data_len: int,
        pilots: np.ndarray,
        lu_points: np.ndarray,
        tag_points: np.ndarray,
        /,
    ) -> None: ...
    def run(self, *signals: np.ndarray, **settings: Any) -> dict[str, np.ndarray]: ...

def combine_terms(
    sent: np.ndarray, terms: np.ndarray, margin: int, taps: np.ndarray, /
) -> np.ndarray: ...
def correlate_terms(
    sent: np.ndarray, terms: np.ndarray, margin: int, error: np.ndarray, /
) -> np.ndarray: ...
def reduce_samples(samples: np.ndarray, sps: int, weights: np.ndarray, /) -> np.ndarray: ...
def split_slots(
    theta: np.ndarray,
    rx: np.ndarray,
    tx: np.ndarray,
    lu: np.ndarray,
    turns: np.ndarray,
    tags: np.ndarray,
    /,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def use_instruction_set(name: str, /) -> None: ...
def helper_seconds() -> float: ...
def run_multiply_adds(rounds: int, /) -> float: ...
