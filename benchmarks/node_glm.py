"""The node GLM on a street-like graph of Boston's size, beside mgcv, and on 200,000 nodes."""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import netreg as nr
from benchmarks.common import in_new_process, machine, median_seconds, peak_bytes
from tests.streets import city

FIXED = "y ~ vary(1, k=50) + vary(a, k=50) + vary(b, k=50) + vary(c, k=50)"
FREE = "y ~ vary(1) + vary(a) + vary(b) + vary(c)"
SMOOTHING = 0.01


def fixed(data, network):
    return nr.node_glm(FIXED, data, network, family="poisson", smoothing=SMOOTHING).fit()


def automatic(data, network, hot_zone=None):
    return nr.node_glm(FREE, data, network, family="poisson", hot_zone=hot_zone).fit()


def gam(fit):
    part = fit._start[0].parts[0]
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"y": part.glm.family.y, "X": part.glm.matrix, "S": part.predictor.penalty}
        for name, array in arrays.items():
            array.tofile(Path(folder, name))
        command = ["Rscript", Path(__file__).with_name("gam.R"), folder, str(SMOOTHING)]
        return map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())


def boston():
    warnings.simplefilter("ignore", nr.NetregWarning)
    plain, zoned = (city(13_308, 18_889, zone_size=400, n_zones=count) for count in (0, 6))
    unit, fit = median_seconds(lambda: fixed(*plain), 5)
    print(f"fixed ranks: {unit:.2f} s, deviance {fit.deviance:.3f}, edf {fit.edf:.3f}")
    if shutil.which("Rscript"):
        seconds, deviance, edf = gam(fit)
        print(f"gam: {seconds:.2f} s, {seconds / unit:.1f} times, {deviance=:.3f}, {edf=:.3f}")
    fits = {"fixed ranks": fit}
    for name, problem, zone in (("automatic", plain, None), ("hot zones", zoned, "~ vary(1)")):
        seconds, fits[name] = median_seconds(lambda p=problem, z=zone: automatic(*p, z), 1)
        print(f"{name}: {seconds:.1f} s, {seconds / unit:.1f} fits, {fits[name].ranks.tolist()}")
    print("| fit | metric | seconds | R-hat | effective draws a second: median | least |")
    for name, fit in fits.items():
        for metric, draws in (("manifold", 200), ("fixed", 1500)):
            options = {"draws": draws, "chains": 2, "burn": draws // 2, "metric": metric}
            seconds, drawn = median_seconds(lambda f=fit, o=options: f.sample(**o), 1)
            rates = drawn.diagnostics.ess_bulk / seconds
            worst = drawn.diagnostics.r_hat.max()
            figures = f"{seconds:.0f} | {worst:.2f} | {rates.median():.1f} | {rates.min():.1f}"
            print(f"| {name} | {metric} | {figures} |", flush=True)


def large():
    problem = city(200_000, n_zones=0)
    return median_seconds(lambda: automatic(*problem), 1)[0], peak_bytes() / 1e9


if __name__ == "__main__":
    print(machine())
    print(
        "200,000 nodes, automatic: {:.0f} s, {:.2f} GB".format(*in_new_process(large)), flush=True
    )
    boston()
