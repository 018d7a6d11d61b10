"""Layouts of X-ray and gamma-ray light curves. All follow OGIP/93-003, and their headers describe their times."""

from .record import Flag, Layout

OGIP = Layout(
    name="Any other OGIP light curve",
    source="OGIP/93-003",
    time="TIME",
    flux="RATE/ERROR RATE/RATE_ERR RATE1/ERROR1 NET_RATE/ERR_RATE COUNT_RATE/COUNT_RATE_ERR COUNTS/ERROR",
    exposure="FRACEXP EXPOSURE",
    flags=(Flag("QUALITY"),),
)

XRAY = (
    Layout(
        name="Fermi LAT aperture photometry",
        source="the layout of gtbin and gtexposure",
        header={"TELESCOP": "GLAST|Fermi"},
        marks="COUNTS",
        time="TIME",
        flux="COUNTS/ERROR",
        exposure="EXPOSURE",
    ),
    Layout(
        name="Chandra, from dmextract",
        source="the layout of its files",
        marks="COUNTS STAT_ERR EXPOSURE",
        time="TIME",
        flux="NET_RATE/ERR_RATE COUNTS/STAT_ERR COUNT_RATE/COUNT_RATE_ERR NET_COUNTS/NET_ERR",
        exposure="EXPOSURE",
    ),
    Layout(
        name="eROSITA, from srctool",
        source="a file from Stingray's tests",
        header={"TELESCOP": "eROSITA"},
        marks="COUNTS FRACEXP",
        time="TIME",
        flux="COUNTS/ RATE/RATE_ERR",
        exposure="FRACEXP",
    ),
    Layout(
        name="XMM-Newton",
        source="a file from evselect",
        header={"TELESCOP": "XMM"},
        time="TIME",
        flux="RATE/ERROR COUNTS/ERROR",
        exposure="FRACEXP",
    ),
    Layout(
        name="Swift BAT transient monitor",
        source="the layout of its files",
        marks="RATE DATA_FLAG",
        time="TIME",
        flux="RATE/ERROR",
        flags=(Flag("DATA_FLAG"),),
    ),
    OGIP,
)
