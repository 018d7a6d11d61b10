"""Layouts of Kepler, K2, TESS and their community pipelines, with the columns and flags that lightkurve 2.6 uses."""

from dataclasses import replace

from .record import Flag, Layout

# These are lightkurve's default bitmasks. The other bits mark cadences that were corrected or are only suspect.
_KEPLER_BITS, _TESS_BITS = 1130799, 17087
_PIPELINE = "PDCSAP_FLUX/PDCSAP_FLUX_ERR SAP_FLUX/SAP_FLUX_ERR FLUX/FLUX_ERR"

_KEPLER = Layout(
    name="Kepler and K2",
    source="lightkurve's reader",
    time="TIME",
    zero="2454833",
    scale="tdb",
    frame="solarsystem",
    flux=_PIPELINE,
    flags=(Flag("SAP_QUALITY QUALITY", bits=_KEPLER_BITS),),
)
_TESS = replace(_KEPLER, name="TESS", zero="2457000", flags=(Flag("QUALITY TESS_flags DQUALITY", bits=_TESS_BITS),))

SPACE = (
    replace(_KEPLER, name="K2SFF", marks="T FCOR ARCLENGTH", time="T", flux="FCOR/ FRAW/", flags=()),
    replace(_KEPLER, name="EVEREST", marks="TIME FCOR FRAW CADN", flux="FLUX/ FCOR/ FRAW/FRAW_ERR"),
    replace(_KEPLER, name="K2SC", header={"CREATOR": "k2sc"}, flux="flux/error"),
    replace(_KEPLER, name="K2VARCAT", marks="TIME DETFLUX", flux="DETFLUX/DETFLUX_ERR APTFLUX/APTFLUX_ERR", flags=()),
    replace(_KEPLER, name="KEPSEISMIC", header={"ORIGIN": "CEA & SSI"}, zero="2400000", flux="FLUX/", flags=()),
    replace(
        _TESS,
        name="QLP",
        header={"ORIGIN": "MIT/QLP"},
        flux="SAP_FLUX/DET_FLUX_ERR SAP_FLUX/KSPSAP_FLUX_ERR DET_FLUX/DET_FLUX_ERR KSPSAP_FLUX/KSPSAP_FLUX_ERR",
    ),
    replace(
        _TESS, name="TGLC", marks="time cal_psf_flux", flux="cal_psf_flux/ cal_aper_flux/ psf_flux/ aperture_flux/"
    ),
    replace(
        _TESS, name="eleanor", marks="TIME CORR_FLUX", flux="CORR_FLUX/FLUX_ERR PCA_FLUX/FLUX_ERR RAW_FLUX/FLUX_ERR"
    ),
    replace(_TESS, name="PATHOS", marks="TIME PSF_FLUX_COR", flux="PSF_FLUX_COR/"),
    replace(
        _TESS,
        name="TASOC",
        header={"ORIGIN": "TASOC"},
        flux="FLUX_CORR/FLUX_CORR_ERR FLUX_RAW/FLUX_RAW_ERR",
        flags=(),
    ),
    replace(
        _TESS,
        name="CDIPS",
        marks="TMID_BJD IRM1",
        time="TMID_BJD",
        zero="0",
        flux="IRM1/ IRM2/ IRM3/ TFA1/ TFA2/ TFA3/ PCA1/ PCA2/ PCA3/",
        unit="mag",
        flags=(Flag("IRQ1", good="G 0"),),
    ),
    replace(_KEPLER, header={"TELESCOP": "Kepler|K2"}),
    replace(_TESS, header={"TELESCOP": "TESS"}),
    # Tables that were saved without their headers no longer state the zero point of their times.
    replace(_KEPLER, name="Kepler and K2, by columns", marks="SAP_QUALITY SAP_FLUX", zero=None, days=True),
    replace(_TESS, name="TESS, by columns", marks="QUALITY PDCSAP_FLUX", zero=None, days=True),
)
