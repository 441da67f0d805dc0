"""The whole CSR series, with default settings, and no errors unless a part says so."""

from ...mascon import configs
from ...program import Settings, Summary, toml_value
from ...session import CORES, Session
from .paper import describe

_NO_ERRORS: Settings = {"uncertainty.samples": 0}
_runs: dict[str, Summary] = {}


def level2(session: Session) -> None:
    """All CSR months at degree 60: the learnt prior on 1° cells against the paper's constraint on 2° cells."""
    _compare_priors(session, "level2", {}, memory_gib=4)


def level2_two_ranks(session: Session) -> None:
    """The learnt prior on two ranks against one, with one thread each."""
    two, one = (_run(session, {**configs.learnt(session, "CSR"), **_NO_ERRORS}, ranks, threads=1) for ranks in (2, 1))
    session.ratio("level2_two_ranks", "speed-up", one.seconds() / two.seconds(), at_least=1.7)


def errors(session: Session) -> None:
    """What the learnt prior's default errors add to the time of the solution, and the size of that result."""
    config = configs.learnt(session, "CSR")
    without, whole = _run(session, {**config, **_NO_ERRORS}), _run(session, config)
    session.ratio("errors", "time added, over the solution's", whole.seconds() / without.seconds() - 1, at_most=1)
    session.target("size of the result", whole.output.stat().st_size / 1e6, "MB", at_most=400)


def level2_degree_96(session: Session) -> None:
    """All CSR months at degree 96: the learnt prior on 1° cells against the paper's constraint on 2° cells."""
    _compare_priors(session, "level2_degree_96", _degree_96(session), memory_gib=8)


def csr(session: Session) -> None:
    """The paper's constraint on all CSR months at degree 60 and 2°, on a laptop's memory."""
    summary = _run(session, configs.level2(session, "CSR"))
    session.target("time", summary.seconds(), "s", at_most=102)
    session.target("memory", summary.memory_gib, "GiB", at_most=8)


def csr_degree_96(session: Session) -> None:
    """The same at degree 96 and 2°."""
    _note(session, _degree_96(session))


def csr_one_degree(session: Session) -> None:
    """The same at degree 60 and 1°: 9.5 million parameters."""
    _note(session, {"grid.resolution_deg": 3 if session.quick else 1})


def _degree_96(session: Session) -> Settings:
    return {"input.max_degree": 48 if session.quick else 96}


def _compare_priors(session: Session, key: str, settings: Settings, memory_gib: float) -> None:
    """Each time is a whole run's, from reading the files to writing the map, with the learning."""
    ours, papers = (
        _run(session, {**config(session, "CSR"), **_NO_ERRORS, **settings})
        for config in (configs.learnt, configs.level2)
    )
    session.note("the paper's constraint", papers.seconds(), "s")
    session.note("the learnt prior", ours.seconds(), "s")
    session.ratio(key, "speed-up", papers.seconds() / ours.seconds(), at_least=3)
    session.target("memory of the learnt prior", ours.memory_gib, "GiB", at_most=memory_gib)


def _run(session: Session, config: Settings, ranks: int = min(CORES, 2), threads: int | None = None) -> Summary:
    """Parts that ask for the same run share it."""
    key = f"{ranks} {threads or max(CORES // ranks, 1)} {toml_value(config)}"
    if key not in _runs:
        _runs[key] = session.run("mascon", config, name=f"run-{len(_runs)}", ranks=ranks, threads=threads)
    describe(session, _runs[key])
    return _runs[key]


def _note(session: Session, settings: Settings) -> None:
    summary = _run(session, {**configs.level2(session, "CSR"), **settings})
    session.note("time", summary.seconds(), "s")
    session.note("memory", summary.memory_gib, "GiB")
