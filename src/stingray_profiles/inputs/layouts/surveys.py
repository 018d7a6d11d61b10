"""Layouts of photometry from the ground and from all-sky missions."""

from .record import Flag, Layout, OwnColumns

_MJD = "2400000.5"
_GAIA_ZERO = "2455197.5"
_AAVSO_REPORT = "AAVSO's Extended and Visual File Formats"
_REPORT = "NAME DATE MAG MERR FILT TRANS MTYPE CNAME CMAG KNAME KMAG AMASS GROUP CHART NOTES"
_DOWNLOAD = (
    "JD Magnitude Uncertainty HQuncertainty Band Observer Codes Comp1 Comp2 Charts Comments Transformed Airmass "
    "Validation_Flag Cmag Kmag HJD"
)
_DISCREPANT = Flag("Validation_Flag val validation", bad="T D")  # The AAVSO's VStar uses the same codes.

SURVEYS = (
    Layout(
        name="ATLAS forced photometry",
        source="a file from the forced-photometry server",
        marks="MJD uJy duJy",
        time="MJD",
        flux="uJy/duJy m/dm",
        unit="uJy",
        band="F",
        flags=(Flag("err"),),
    ),
    Layout(
        name="ZTF forced photometry",
        source="public readers of the service's files",
        marks="jd forcediffimflux",
        time="jd",
        flux="forcediffimflux/forcediffimfluxunc forcediffimfluxap/forcediffimfluxuncap",
        zero_point="zpdiff",
        groups="field",  # Each field has its own reference image, and so its own baseline.
        band="filter",
        flags=(Flag("procstatus", good="0 57 62"), Flag("infobitssci", most=2**25 - 1)),
    ),
    Layout(
        name="ZTF",
        source="a file from IRSA",
        marks="mag magerr catflags",
        time="hjd hmjd mjd",
        flux="mag/magerr",
        band="filtercode filter filterid",
        flags=(Flag("catflags"),),
    ),
    Layout(
        name="ASAS-3",
        source="VStar's tests of its reader",
        marks="HJD MAG_0 MER_0 GRADE",
        time="HJD",
        zero="2450000",
        flux=" ".join(f"MAG_{n}/MER_{n}" for n in range(5)),
        flags=(Flag("GRADE", good="A B"),),
        in_file_order=True,  # the archive lists the aperture that suits the star first
    ),
    Layout(
        name="ASAS-SN",
        source="VStar's reader",
        marks="Camera mag FWHM Limit",
        time="HJD JD",
        flux="mag/mag_err mag/Mag_Error flux/flux_err flux/Flux_Error",
        band="Filter phot_filter",
        flags=(Flag("Quality", bad="B"),),
        limits=(Flag("mag_err Mag_Error", most=90),),
    ),
    Layout(
        name="AAVSO download",
        source="public readers of its files",
        marks="JD Magnitude Band",
        positions=_DOWNLOAD,
        fewest=20,
        time="HJD JD",
        flux="Magnitude/Uncertainty",
        band="Band",
        flags=(_DISCREPANT,),
        limits=(Flag("fainterThan"),),
    ),
    Layout(
        name="AAVSO, from VSX",
        source="public readers of its files",
        marks="JD mag fainterThan",
        time="HJD JD",
        flux="mag/uncert mag/uncertainty",
        band="band",
        flags=(_DISCREPANT,),
        limits=(Flag("fainterThan"),),
    ),
    Layout(
        name="AAVSO extended report",
        source=_AAVSO_REPORT,
        header={"TYPE": "extended"},
        marks="DATE MAG",
        positions=_REPORT,
        time="DATE",
        flux="MAG/MERR",
        star="NAME",
        band="FILT FILTER",
    ),
    Layout(
        name="AAVSO visual report",
        source=_AAVSO_REPORT,
        header={"TYPE": "visual"},
        marks="DATE MAG",
        positions="NAME DATE MAG COMMENTCODE COMP1 COMP2 CHART NOTES",
        time="DATE",
        flux="MAG/",
        star="NAME",
    ),
    Layout(
        name="Gaia, a row for each band",
        source="the data model of DR2 and DR3",
        marks="transit_id time flux",
        time="time",
        zero=_GAIA_ZERO,
        scale="tcb",
        frame="solarsystem",
        flux="flux/flux_error mag/",
        band="band",
        flags=(Flag("rejected_by_photometry"), Flag("rejected_by_variability")),
    ),
    Layout(
        name="Gaia, bands side by side",
        source="the data model of DR3",
        marks="g_transit_time",
        zero=_GAIA_ZERO,
        scale="tcb",
        frame="solarsystem",
        bands={
            band: OwnColumns(time, f"{flux}/{flux}_error {mag}/", (Flag(f"variability_flag_{band}_reject"),))
            for band, time, flux, mag in (
                ("G", "g_transit_time", "g_transit_flux", "g_transit_mag"),
                ("BP", "bp_obs_time", "bp_flux", "bp_mag"),
                ("RP", "rp_obs_time", "rp_flux", "rp_mag"),
            )
        },
        flags=(Flag("rejected_by_photometry"),),
    ),
    Layout(
        name="Gaia alerts",
        source="the layout of its files",
        marks="JD averagemag",
        time="JD",
        scale="tcb",
        flux="averagemag/",
    ),
    Layout(
        name="Pan-STARRS",
        source="public clients of MAST's detections table",
        marks="obsTime psfFlux",
        time="obsTime",
        zero=_MJD,
        scale="tai",
        flux="psfFlux/psfFluxErr apFlux/apFluxErr kronFlux/kronFluxErr",
        unit="Jy",
        band="filterID filter",
        band_names=dict(zip("12345", "grizy", strict=True)),
        flags=(Flag("psfQfPerfect", least=0.85),),
    ),
    Layout(
        name="CRTS",
        source="public readers of its files",
        marks="MasterID Mag MJD",
        time="MJD",
        flux="Mag/Magerr",
        flags=(Flag("Blend"),),
    ),
    Layout(
        name="NEOWISE",
        source="a file from IRSA",
        marks="mjd w1mpro",
        bands={
            f"W{n}": OwnColumns("mjd", f"w{n}mpro/w{n}sigmpro", (Flag("cc_flags", letter=n - 1),)) for n in (1, 2, 3, 4)
        },
        unit="mag",
        flags=(Flag("qual_frame", least=1),),
    ),
    Layout(
        name="Swift BAT monitor, daily",
        source="public readers of its files",
        marks="TIME RATE DATA_FLAG TIMEDEL_EXPO",
        time="TIME",
        days=True,
        zero=_MJD,
        flux="RATE/ERROR",
        mission="SWIFT BAT",
        flags=(Flag("DATA_FLAG"),),
    ),
    Layout(
        name="Swift BAT monitor, by orbit",
        source="public readers of its files",
        marks="TIME RATE DATA_FLAG",
        time="TIME",
        flux="RATE/ERROR",
        mission="SWIFT BAT",
        flags=(Flag("DATA_FLAG"),),
    ),
    Layout(
        name="OGLE",
        source="a file from its catalogues of variable stars",
        file=r"OGLE[-_]",
        positions="HJD mag magerr",
        marks="HJD mag magerr",
        time="HJD",
        flux="mag/magerr",
    ),
    Layout(
        name="AstroImageJ",
        source="its source",
        marks="rel_flux_T1",
        time="BJD_TDB HJD_UTC JD_UTC J.D.-2400000 BJD HJD JD MJD",
        flux=" ".join(f"rel_flux_{star}/rel_flux_err_{star}" for star in ("T1", "T2", "T3", "C2", "C3", "C4"))
        + " Source-Sky_T1/Source_Error_T1 Source_AMag_T1/Source_AMag_Err_T1",
    ),
    Layout(
        name="RadVel velocities",
        source="a file from its examples",
        marks="time mnvel errvel",
        time="time",
        flux="mnvel/errvel",
        groups="tel",
    ),
)
