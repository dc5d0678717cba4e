"""The convolutional code's decoders in plain NumPy; lib/code/ holds their tuned twins.

A state is the last six input bits, the newest lowest. A branch is a state and the next input:
a register of seven bits, which leads from state `register >> 1` to state `register & 63`.
LLRs are (coded bits,), two for each step, and the block starts and ends in state 0.
"""

import numpy as np

from ambc.frame.packets import SURE_LLR, TAIL_BITS, sane

POLYNOMIALS = (109, 79)
"""Bit i taps the input from i steps ago. These are 133 and 171 in octal, with the bits reversed."""
TOP_LEVEL = 511
"""The whole number that stands for a block's largest LLR: the most that 16-bit metrics allow."""

_STATES = 1 << TAIL_BITS
_REGISTERS = np.arange(2 * _STATES)
_SIGNS = np.array([[(-1) ** bin(r & taps).count("1") for r in _REGISTERS] for taps in POLYNOMIALS])
_START = np.where(np.arange(_STATES) == 0, 0, -np.inf)


def quantise(llr: np.ndarray) -> np.ndarray:
    """The whole numbers that the kernel's Viterbi decoder works on."""
    llr = sane(llr)
    return np.trunc(llr * (np.float32(TOP_LEVEL) / np.abs(llr).max(initial=1e-30)))


def _forward(llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihoods of each branch, and of the best path that ends with it: (steps, 128)."""
    branches = llr.reshape(-1, 2).astype(float) @ _SIGNS / 2
    paths, metrics = np.empty_like(branches), _START
    for step, branch in enumerate(branches):
        paths[step] = metrics[_REGISTERS >> 1] + branch
        metrics = paths[step].reshape(2, _STATES).max(0)
    return branches, paths


def viterbi(llr: np.ndarray) -> np.ndarray:
    """The likeliest input bits, without the tail."""
    state, bits = 0, []
    for paths in _forward(llr)[1][::-1]:
        bits.append(state & 1)
        state = (state + _STATES * int(paths[state + _STATES] > paths[state])) >> 1
    return np.array(bits[::-1][:-TAIL_BITS], np.uint8)


def bcjr(llr: np.ndarray) -> np.ndarray:
    """Each coded bit's extrinsic LLR: its best codeword with a 0 against its best with a 1."""
    branches, paths = _forward(llr)
    metrics = _START
    for step in reversed(range(len(paths))):
        onward = metrics[_REGISTERS % _STATES]
        paths[step] += onward
        metrics = (branches[step] + onward).reshape(_STATES, 2).max(1)
    gaps = [paths[:, signs > 0].max(1) - paths[:, signs < 0].max(1) for signs in _SIGNS]
    return np.clip(np.stack(gaps, -1).ravel() - llr, -SURE_LLR, SURE_LLR)
