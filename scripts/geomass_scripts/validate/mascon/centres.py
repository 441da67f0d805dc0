"""Several centres in one solution."""

import numpy as np

from ...mascon.configs import CENTRES, learnt_early, learnt_together
from ...mascon.water_map import WaterMap
from ...session import Session
from .evidence import gnss_removed
from .runs import solve


def centres(session: Session) -> None:
    """CSR, JPL and ITSG of 2003 to 2010 together, or --result, against each alone on GNSS heights from 2006."""
    results = {centre: solve(session, f"{centre.lower()}-early", learnt_early(session, centre)) for centre in CENTRES}
    results["together"] = session.result or solve(session, "centres", learnt_together(session))
    maps = {name: WaterMap.read(path).calendar_months() for name, path in results.items()}
    shared = set.intersection(*(set(water.months[water.observed & (water.years >= 2006)]) for water in maps.values()))
    removed = {
        name: gnss_removed(session, water.at(np.isin(water.months, list(shared)))) for name, water in maps.items()
    }
    session.say(f"the share of the GNSS heights' rms that is removed in {len(shared)} months:")
    for centre in CENTRES:
        session.note(f"{centre} alone", removed[centre], "%")
    session.target("together", removed["together"], "%", at_least=max(removed[centre] for centre in CENTRES))
