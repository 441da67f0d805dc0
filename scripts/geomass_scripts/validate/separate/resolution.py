"""Simulated Fennoscandia, where water has no trend: whatever trend the result gives it is false."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
from scipy.special import sph_legendre_p_all

from ... import program
from ...mascon import configs
from ...program import Settings, Summary
from ...session import Session
from ..convert import ddk_file
from . import real
from .cells import Array, read, rms

TRUTH = "grace/aux/gia/GRAVIS-2B_COSTG_0200_GIA_ICE-6G_D_VM5a_0001.gz"
DEGREE, RADIUS_M = 60, 6378136.3
YEARS = range(2005, 2013)
LATS, LONS = np.arange(57.0, 70, 2), np.arange(9.0, 31, 4)
SITE_SIGMA, STORAGE_SIGMA, FRAME_OFFSET = 0.5, 10.0, 0.8


@dataclass
class Twin:
    session: Session
    # Rows of degree, order and the two rates.
    rates: Array

    @classmethod
    def write(cls, session: Session) -> "Twin":
        """Monthly fields that hold ICE-6G_D and nothing else."""
        with gzip.open(session.data(TRUTH), "rt") as file:
            rates = np.loadtxt([line for line in file if line.startswith("GRDOTA")], usecols=(1, 2, 3, 4))
        rates = rates[(rates[:, 0] >= 2) & (rates[:, 0] <= DEGREE)]
        np.savetxt(session.work / "truth.txt", rates, "%d %d %.8e %.8e")
        (session.work / "fields").mkdir(exist_ok=True)
        header = (
            f"earth_gravity_constant 3.986004415e14\nradius {RADIUS_M}\nmax_degree {DEGREE}\nerrors no\nend_of_head"
        )
        for month in range(12 * len(YEARS)):
            path = session.work / f"fields/simulated_{YEARS[month // 12]}-{month % 12 + 1:02}.gfc"
            np.savetxt(path, rates * [1, 1, month / 12, month / 12], "gfc %d %d %.6e %.6e", header=header, comments="")
        days = real.month_middles(YEARS)
        steady = np.ones((len(days), len(LATS), len(LONS)))
        real.write_stores(
            session.work / "steady.nc", days, LATS, LONS, deep_soil=300 * steady, groundwater=100 * steady
        )
        return cls(session, rates)

    def uplift(self, lats: Array, lons: Array) -> Array:
        """In mm/yr, by the ratio of Purcell et al. (2011)."""
        degree, order = self.rates[:, :2].T.astype(int)
        legendre = sph_legendre_p_all(DEGREE, DEGREE, np.radians(90 - lats))[0][degree, order]
        scale = (-1.0) ** order * np.sqrt(4 * np.pi * np.where(order, 2, 1)) * (1.1677 * degree - 0.5233)
        waves = (self.rates[:, 2:] @ [1, -1j])[:, None] * np.exp(1j * np.outer(order, np.radians(lons)))
        return np.asarray(1e3 * RADIUS_M * scale @ (legendre * waves.real))

    def sites(self, name: str, lats: Array, lons: Array, errors: Array | float = 0.0) -> Path:
        path = self.session.work / f"{name}.csv"
        rates = self.uplift(lats, lons) + errors
        pd.DataFrame({"lat": lats, "lon": lons, "rate": rates, "sigma": SITE_SIGMA}).to_csv(path, index=False)
        return path

    def even_sites(self) -> Path:
        shares = np.random.default_rng(1).random((2, 200))
        return self.sites("even", 56 + 14 * shares[0], 7 + 24 * shares[1])

    def network(self) -> tuple[Array, Array]:
        """The places of the stations in and around the region that have a MIDAS rate."""
        names = pd.read_csv(self.session.data(real.OLDER_MIDAS), sep=r"\s+", header=None, usecols=[0])[0]
        listed = pd.read_csv(self.session.data(real.POSITIONS), sep=r"\s+", usecols=range(3), index_col=False)
        lats, lons = listed[listed["Sta"].isin(names)].iloc[:, 1:].to_numpy(float).T
        near = (np.abs(lats - 63) < 10) & (np.abs(lons - 19) < 17)
        return lats[near], lons[near]

    def storage(self, *options: object) -> Path:
        path = self.session.work / "twin-storage.nc"
        program.tool("convert", self.session.work / "fields/*", *options, "-o", path, "--force")
        return path

    def separate(self, storage: Path, sites: Path, more: Settings) -> Summary:
        settings = {
            "input.storage": [storage],
            "input.stores": "steady.nc",
            "input.rebound": "truth.txt",
            "input.gnss": sites,
            "errors.storage_mm": STORAGE_SIGMA,
            "sampler.iterations": 1000,
            "sampler.extendable": False,
        }
        return self.session.run("separate", {**settings, **more}, name="twin", threads=1)

    def uplift_errors(self, result: Path) -> Array:
        lats, lons = np.meshgrid(LATS, LONS, indexing="ij")
        return read(result, "uplift_rate") - self.uplift(lats.ravel(), lons.ravel()).reshape(lats.shape)

    def judge(self, name: str, summary: Summary, *, must_hold: bool = True) -> None:
        result = summary.output
        false_trend = np.abs(real.trends(result, read(result, "tws"))).max()
        covered = 100 * np.mean(np.abs(self.uplift_errors(result)) < 2 * read(result, "uplift_rate_sigma"))
        most, least = (1, 90) if must_hold else (np.inf, -np.inf)
        self.session.target(f"{name}: largest false water trend", false_trend, "mm/yr", at_most=most)
        self.session.target(f"{name}: uplift within two sigmas in", covered, "% of cells", at_least=least)


def smoothed_rebound(session: Session) -> None:
    """The rebound model is the truth, GNSS agrees with it, and only the filter of the storage differs."""
    twin = Twin.write(session)
    even, network = twin.even_sites(), twin.sites("network", *twin.network())
    storage = twin.storage("--gaussian", 300)
    for name, sites in [("even sites", even), ("the real network", network)]:
        twin.judge(f"Gaussian of 300 km, {name}", twin.separate(storage, sites, {}))
        plain = twin.separate(storage, sites, {"resolution.filter": "none"})
        twin.judge("the same with nothing smoothed", plain, must_hold=False)
    twin.judge("degree 60 alone", twin.separate(twin.storage("--gaussian", 0), network, {}))
    storage = twin.storage("--ddk", ddk_file(session.work / "ddk2", 1e13))
    twin.judge("DDK2", twin.separate(storage, network, {}))
    twin.judge("DDK2 by its name alone", twin.separate(storage, network, {"resolution.ddk": "DDK2"}), must_hold=False)


def smoothed_wrong_prior(session: Session) -> None:
    """The same with ICE-5G as the prior, noise in the storage and at the real sites, and an offset of their frame."""
    twin, random = Twin.write(session), np.random.default_rng(2)
    (lats, lons), storage = twin.network(), twin.storage("--gaussian", 300)
    with netCDF4.Dataset(storage, "a") as file:
        # Smoothed noise is alike over the whole region.
        heights = file["lwe_thickness"]
        heights[:] = heights[:] + STORAGE_SIGMA / 10 * random.standard_normal((len(heights), 1, 1))
    sites = twin.sites("noisy", lats, lons, FRAME_OFFSET + SITE_SIGMA * random.standard_normal(len(lats)))
    prior = {"input.rebound": session.data(real.ICE_5G), "rebound.sigma_from": "gnss"}
    for name, frame_sigma in [("frame taken as true", 0), ("frame estimated", 1)]:
        summary = twin.separate(storage, sites, prior | {"gnss.frame_sigma": frame_sigma})
        result, errors = summary.output, twin.uplift_errors(summary.output)
        session.note(f"{name}: rms error of the uplift", rms(errors), "mm/yr")
        covered = 100 * np.mean(np.abs(errors) < 2 * read(result, "uplift_rate_sigma"))
        session.target(
            f"{name}: uplift within two sigmas in", covered, "% of cells", at_least=90 * frame_sigma or -np.inf
        )
        session.note(f"{name}: rms false water trend", rms(real.trends(result, read(result, "tws"))), "mm/yr")
    session.note(
        "rms error of the prior", rms(errors - read(result, "uplift_rate") + read(result, "prior_uplift_rate")), "mm/yr"
    )
    offset, sigma = summary["frame"]["offset"], summary["frame"]["offset_sigma"]
    session.check(
        f"the offset, {offset:.2f} ± {sigma:.2f} mm/yr, errs by",
        abs(offset - FRAME_OFFSET) / sigma,
        "sigmas",
        at_most=2,
    )


def smoothed_mascons(session: Session) -> None:
    """The same fields through `mascon` under the learnt prior, with the rebound left in."""
    twin = Twin.write(session)
    config = {**configs.LEARNT_PRIOR, "input.fields": ["fields/*"], "input.max_degree": 30 if session.quick else DEGREE}
    mascons, sites = session.run("mascon", config, name="twin-mascons").output, twin.sites("network", *twin.network())
    summary = twin.separate(mascons, sites, {})
    with netCDF4.Dataset(summary.output) as file:
        twin.judge(f"mascons at {file.storage_resolution}", summary)
    twin.judge("mascons as they are", twin.separate(mascons, sites, {"resolution.filter": "none"}), must_hold=False)
