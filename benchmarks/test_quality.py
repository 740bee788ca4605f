"""Design quality on the built-in applications: `synthesize` beside `tune`, printed as a Markdown table."""

import time

import netsyn
from netsyn import examples

APPLICATIONS = (
    "load_frequency",
    "dc_microgrid",
    "thermal_zones",
    "canal",
    "platoon",
    "formation",
    "mass_chain",
    "building",
)
_TIME_LIMIT = 10.0  # seconds; a design that it cuts short is marked


def _figures(verb, network, feedback, optimum):
    began = time.perf_counter()
    design = verb(network, feedback=feedback, time_limit=_TIME_LIMIT)
    figures = {"status": str(design.status), "seconds": time.perf_counter() - began}
    if design.certified:
        figures |= {"over_optimum": design.gamma / optimum, "largest_gain": design.controller.largest_gain}
    return figures


def _row(name, feedback):
    network = getattr(examples, name)(sensors=feedback == "output")
    optimum = netsyn.riccati_optimum(network, feedback)
    verbs = {verb.__name__: _figures(verb, network, feedback, optimum) for verb in (netsyn.synthesize, netsyn.tune)}
    return {"application": name, "feedback": feedback, "states": int(sum(network.sizes["x"])), **verbs}


def _cells(figures):
    seconds = f"{figures['seconds']:.2f}" + " (cut short)" * (figures["seconds"] >= _TIME_LIMIT)
    if "over_optimum" not in figures:
        return [figures["status"], "", seconds]
    return [f"{figures['over_optimum']:.3f}", f"{float(format(figures['largest_gain'], '.3g')):,.10g}", seconds]


def _table(rows):
    heads = [
        head for verb in ("synthesize", "tune") for head in (f"`{verb}`: γ over the optimum", "Largest gain", "Seconds")
    ]
    lines = [["Application", "Feedback", "States", *heads], ["---"] * 9]
    for row in rows:
        plant = [f"`{row['application']}`", row["feedback"], str(row["states"])]
        lines.append(plant + _cells(row["synthesize"]) + _cells(row["tune"]))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def test_quality(benchmark, timed, capsys):
    """The optimum is that of a controller of any order that may use every link."""
    _, rows = timed(lambda: [_row(name, feedback) for feedback in ("state", "output") for name in APPLICATIONS], runs=1)
    benchmark.extra_info.update(rows=rows)
    with capsys.disabled():
        print(f"\n{_table(rows)}")
    assert all("over_optimum" in row["tune"] for row in rows)
