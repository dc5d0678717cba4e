"""Draws what a radio receives, before and after cancelling."""

import os

import numpy as np

from ambc.survey.gains import Step

_BINS = 256
_LOWEST_DB = -200.0


def draw_spectra(step: Step, sample_rate_hz: float, path: str | os.PathLike[str]) -> None:
    """Write a .png, .pdf or .svg with a panel for each antenna."""
    from scipy.signal import welch  # these are slow to import

    from ambc.studies import plots

    samples = step.levels.samples
    antennas = samples["received"].shape[1]
    figure, axes = plots.new_figure(antennas, 1.5 + 3 * antennas, 3.2, 0.35, sharey=True)
    curves = {
        "received": ("Received", plots.BLUE, "-"),
        "cancelled": ("After cancelling", plots.VERMILION, "-"),
        "silent": ("Transmitter silent", plots.GREY, "--"),
    }
    for name, (label, colour, dashes) in curves.items():
        varying = samples[name] - samples[name].mean(0)
        hertz, density = welch(
            varying, sample_rate_hz, nperseg=_BINS, detrend=False, return_onesided=False, axis=0
        )
        order = np.argsort(hertz)
        decibels = 10 * np.log10(np.maximum(density[order], 10 ** (_LOWEST_DB / 10)))
        for panel, curve in zip(axes, decibels.T, strict=True):
            panel.plot(hertz[order] / 1e3, curve, dashes, color=colour, label=label, linewidth=1.2)
    for antenna, panel in enumerate(axes):
        panel.set(title=f"Antenna {antenna}", xlabel="From the carrier (kHz)", xmargin=0)
    axes[0].set_ylabel("Power density (dBFS/Hz)")
    figure.suptitle(f"TX gain {step.tx_gain_db:g} dB, RX gain {step.rx_gain_db:g} dB")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="lower center", ncols=3, frameon=False, fontsize=8)
    plots.save(figure, path)
