"""Reproduce the results of Bachetti et al. (2021) as the docs' figures: python benchmarks/paper.py"""

import warnings

import numpy as np
from matplotlib.figure import Figure
from report import DOCS
from scipy.stats import chi2

import stingray_profiles as sp
from stingray_profiles import stats

warnings.simplefilter("ignore", sp.ProfilesWarning)  # the paper goes down to 10 photons


def tails(figure, rng):
    for ax, photons in zip(figure.subplots(1, 3, sharey=True), (10, 100, 10_000), strict=True):
        stack = sp.BinnedPoissonProfile(rng.multinomial(photons, np.full(64, 1 / 64), 400_000))
        for colour, n in enumerate((1, 2, 4, 8, 16)):
            value, rank = np.sort(stack.z2n(n).value)[::-1], np.unique(np.geomspace(5, 400_000, 40).astype(int))
            ax.plot(value[rank - 1], rank / value.size, ".", color=f"C{colour}", label=f"n = {n}")
            ax.plot(z := np.linspace(0, 100, 200), chi2.sf(z, 2 * n), color=f"C{colour}", linewidth=0.8)
        ax.set(yscale="log", ylim=(1e-5, 1.5), xlim=(0, 100), xlabel="$Z^2_n$", title=f"{photons:,} photons")
    figure.axes[0].set_ylabel("Share of noise above")
    ax.legend()


def binning(figure, rng):
    ax, nbin = figure.subplots(), 32
    for k in range(1, nbin // 2):
        phase = rng.random(400_000)
        phase = phase[rng.uniform(0, 2, phase.size) < 1 + np.cos(2 * np.pi * (k * phase + rng.random()))]
        options = {"gti": [[0, 1]], "exposure": False}
        ratio = sp.fold(phase, 1.0, nbin, **options).z2n(k).value / sp.z2n(phase, 1.0, k, **options).value
        ax.plot(k / nbin, ratio, "o", color="C0", label="simulated" if k == 1 else None)
    ax.plot(share := np.linspace(0, 0.5), stats.binning_loss(share * nbin, nbin), color="C3", label="binning_loss")
    ax.set(xlabel="Harmonic / nbin", ylabel="Binned / unbinned power")
    ax.legend()


def quality(figure, rng):
    from matplotlib import cm, colors

    ax, widths, shades = figure.subplots(), np.geomspace(0.004, 0.3, 60), cm.ScalarMappable(colors.Normalize(1, 20))
    # A Gaussian pulse that holds every photon, and for EF two bins to a sigma.
    amplitudes = 2 * np.exp(-2 * (np.pi * np.outer(widths, np.arange(1, 500))) ** 2)
    for n in range(1, 21):
        ax.plot(widths, stats.quality_factor(amplitudes, nharm=n), color=shades.to_rgba(n), linewidth=1)
    bins = np.maximum(np.ceil(2 / widths), 8).astype(int)
    folding = [stats.quality_factor(row, statistic="ef", nbin=nbin) for row, nbin in zip(amplitudes, bins, strict=True)]
    ax.plot(widths, folding, "k--", linewidth=2, label="EF")
    ax.set(xscale="log", yscale="log", xlabel="Pulse width σ (cycles)", ylabel="Quality factor per photon")
    ax.legend()
    figure.colorbar(shades, ax=ax, label="n of $Z^2_n$", ticks=[1, 5, 10, 15, 20])


def comparison(figure, rng, size=10_000):
    width, noise = 10 ** rng.uniform(-2, -0.7, (size, 1)), 10 ** rng.uniform(-1, 3, (size, 1))
    pulse = np.exp(-0.5 * (((np.arange(1024) / 1024 - rng.random((size, 1)) + 0.5) % 1 - 0.5) / width) ** 2)
    pulse *= 10 ** rng.uniform(0.3, 2, (size, 1)) / (32 * pulse.std(axis=1, keepdims=True))
    stack = sp.GaussianProfile(rng.uniform(0, 1e6, (size, 1)) + noise * (pulse + rng.normal(size=pulse.shape)), noise)
    h, folds = stack.htest(), [stack.rebin(nbin).ef() for nbin in (8, 16, 32, 64, 128, 256)]
    best = np.argmax([fold.sigma for fold in folds], axis=0), np.arange(size)
    ef, ef_sigma = (np.array([getattr(fold, name) for fold in folds])[best] for name in ("value", "sigma"))
    left, right = figure.subplots(1, 2)
    style, seen = {"s": 3, "vmin": 1, "vmax": 20, "rasterized": True}, (h.sigma > 3) & (ef_sigma > 3)
    left.scatter(ef, np.maximum(h.value, 1), c=h.nharm, **style)
    left.axline((10, 10), (100, 100), color="k", linewidth=0.8)
    left.set(xscale="log", yscale="log", xlabel="EF, at the best of six binnings", ylabel="H")
    dots = right.scatter(ef_sigma[seen], (h.sigma / ef_sigma)[seen], c=h.nharm[seen], **style)
    right.axhline(1, color="k", linewidth=0.8)
    right.set(xscale="log", xlabel="Significance of EF (σ)", ylabel="Significance of H / that of EF")
    figure.colorbar(dots, ax=right, label="Best number of harmonics", ticks=[1, 5, 10, 15, 20])


def drizzle(figure, rng, nbin=64):
    ax, psis = figure.subplots(), np.geomspace(0.31, 101, 14)
    for psi in psis:
        time = np.arange(int(30 * nbin * max(psi, 1)), dtype=float)
        curves = ((time, rng.normal(size=time.size), 1.0) for _ in range(300))
        folds = [sp.GaussianProfile.from_lightcurve(curve, 1 / (psi * nbin), nbin, drizzle=True) for curve in curves]
        share = np.mean([fold.ef().value for fold in folds]) / (nbin - 1)
        ax.plot(psi, share, "o", color="C0", label="simulated" if psi == psis[0] else None)
    ax.plot(fine := np.geomspace(0.3, 110), stats.drizzle_correction(fine), color="C3", label="drizzle_correction")
    ax.set(xscale="log", xlabel="ψ, samples per bin", ylabel="Mean χ² / (nbin − 1)")
    ax.legend()


if __name__ == "__main__":
    (DOCS / "figures").mkdir(exist_ok=True)
    for draw, width in ((tails, 10), (binning, 6), (quality, 7), (comparison, 10), (drizzle, 6)):
        page = Figure(figsize=(width, 3.8), layout="constrained")
        draw(page, np.random.default_rng(0))
        page.savefig(DOCS / "figures" / f"{draw.__name__}.png", dpi=90)
