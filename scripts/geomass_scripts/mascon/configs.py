"""The runs on real Level-2 fields: the usual corrections, and defaults for everything else."""

import glob
from datetime import date

from ..program import Settings
from ..session import Session

# ITSG has no table of degree 1 of its own.
_DEGREE_1 = {
    "CSR": "TN-13_GEOC_CSR_RL06.3.txt",
    "JPL": "TN-13_GEOC_JPL_RL06.3.txt",
    "ITSG": "TN-13_GEOC_CSR_RL06.3.txt",
}

CENTRES = list(_DEGREE_1)
LEARNT_PRIOR: Settings = {"prior.model": "components"}
EARLY_YEARS: Settings = {"input.start": date(2003, 1, 1), "input.end": date(2011, 1, 1)}


def level2(session: Session, centre: str) -> Settings:
    """Every month of one centre under the paper's constraint, at degree 60 and 2°; with --quick, at 30 and 4°."""
    return {
        "input.fields": [_every_file(session, f"grace/level2/{centre}")],
        "input.max_degree": 30 if session.quick else 60,
        "input.degree1": session.data(f"grace/aux/low_degree/{_DEGREE_1[centre]}"),
        "input.low_degrees": session.data("grace/aux/low_degree/TN-14_C30_C20_SLR_GSFC.txt"),
        "input.gia": session.data("grace/aux/gia/GRAVIS-2B_COSTG_0200_GIA_ICE-6G_D_VM5a_0001.gz"),
        "grid.resolution_deg": 4 if session.quick else 2,
    }


def learnt(session: Session, centre: str) -> Settings:
    """Every month of one centre under the learnt prior, at degree 60 and 1°; with --quick, at 30 and 4°."""
    config = {**level2(session, centre), **LEARNT_PRIOR}
    if centre == "ITSG":
        config["input.fields"] = [_every_file(session, at) for at in ("grace/level2/ITSG", "evidence/itsg-2011-2022")]
    if not session.quick:
        del config["grid.resolution_deg"]
    return config


def learnt_early(session: Session, centre: str) -> Settings:
    """The same for 2003 to 2010, the years that every centre has here."""
    return {**learnt(session, centre), "input.fields": level2(session, centre)["input.fields"], **EARLY_YEARS}


def learnt_together(session: Session) -> Settings:
    """Those years of all centres in one solution."""
    own = {"fields": "input.fields", "degree1": "input.degree1"}
    tables = [{name: level2(session, centre)[key] for name, key in own.items()} for centre in CENTRES]
    shared = {key: value for key, value in learnt_early(session, "CSR").items() if key not in own.values()}
    return {**shared, "input.centres": tables}


def _every_file(session: Session, folder: str) -> str:
    return glob.escape(str(session.data(folder))) + "/*"
