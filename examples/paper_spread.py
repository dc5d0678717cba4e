"""Print how far the paper's error-rate gains vary from one set of 100 channels to the next.

The paper averages over 100 channels. Each channel here carries many frames, so that the spread
comes from the channels and not from the noise. See docs/paper.md.
"""

import argparse

import numpy as np

import ambc

FORMAT = ambc.FrameFormat()
METHODS = "ls", "amdd", "ecm", "known"
TARGETS = {"tags": 1e-3, "lu": 1e-4}
POWERS_DBM = {"tags": range(15, 40, 3), "lu": range(0, 14, 2)}


def error_rates(who: str, power_dbm: float, seed: int, frames: int) -> np.ndarray:
    """Each method's, over the seed's 100 channels."""
    rng, wrong = np.random.default_rng(seed), np.zeros(len(METHODS))
    channel = ambc.draw_channel(FORMAT, ambc.Scenario(power_dbm=power_dbm), rng, 100)
    for _ in range(frames):
        data = ambc.random_data(FORMAT, rng, 100)
        sent = ambc.with_training(FORMAT, data)
        rx = channel.apply(sent, rng)
        for place, method in enumerate(METHODS):
            if method == "known":
                result = ambc.detect(FORMAT, channel.theta, rx, sent.ap)
            else:
                result = ambc.receive(FORMAT, rx, sent.ap, method)
            decided = result.lu_symbols if who == "lu" else result.tag_symbols
            wrong[place] += np.mean(~np.isclose(decided, getattr(data, who)))
    return wrong / frames


def needed_dbm(who: str, seed: int, frames: int) -> np.ndarray:
    """The power at which each method's error rate falls to the target; NaN if off the grid."""
    powers = POWERS_DBM[who]
    rates = np.array([error_rates(who, power, seed, frames) for power in powers])
    falling = -np.log(np.maximum(rates, 1e-7) / TARGETS[who])
    return np.array([np.interp(0, curve, powers, np.nan, np.nan) for curve in falling.T])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20, help="of 100 channels (default: 20)")
    parser.add_argument("--frames", type=int, default=20, help="on each channel (default: 20)")
    args = parser.parse_args()
    for who, target in TARGETS.items():
        needed = [needed_dbm(who, seed, args.frames) for seed in range(args.sets)]
        ls, amdd, ecm, known = np.transpose(needed)
        for claim, gaps_db in {
            "AMDD's gain over LS": ls - amdd,
            "ECM's gain over LS": ls - ecm,
            "AMDD behind the known channel": amdd - known,
            "ECM behind the known channel": ecm - known,
        }.items():
            print(f"{who}, SER {target:g}: {claim}: {gaps_db.min():.1f} to {gaps_db.max():.1f} dB")


if __name__ == "__main__":
    main()
