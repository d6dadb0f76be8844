"""A simulated stock in iSCAM's two files, made with plain NumPy: two fleets, one survey, and a rising M."""

import numpy as np

YEARS, AGES = np.arange(1991, 2021), np.arange(2, 9)
MATURITY = np.array([0.3, 0.9, 1, 1, 1, 1, 1])
WEIGHT = 0.2 * (1 - np.exp(-0.4 * AGES)) ** 3
OGIVES = np.array([[3.0, 0.4], [4.5, 0.5]])
M = np.geomspace(0.35, 0.6, len(YEARS))
CLOSED = 2005
"""The second fleet has a row with a catch of 0 in this year, and no rows before 1996."""

CONTROL = """# Simulated
7
6.5  -5 15 4 0 -5 15       # log R0
0.8 0.2 1 4 3 10 4.9       # steepness
-0.8 -5 5 3 1 -0.9 0.4     # log M
6.5 -5 15 1 0 -5 15
6.5 -5 15 1 0 -5 15
0.2 0.001 0.999 3 3 4 16
3 0.01 15 3 4 10 3
1 2                        # gears with ages
1 1                        # likelihood
0.02 0.02
0 0  0 0  0 0  0 0  0 0
-12345
1 1 6                      # selectivity types
3 4 2.5
0.5 0.5 0.1
5 5 5  0 0 0
2 2 -1                     # selectivity phases
0 0 0  0 0 0  0 0 0
1 1 1                      # blocks
1991 1991 1991
1
1 0 0.05                   # q prior
0 1 0.2                    # mean weights
0
1                          # recruitment model
0.1 0.05
0                          # unfished start
1 0.2 0.01 2
3 0.1 5                    # M
1                          # share before spawning
0 0 0 0 0 0 0
999
"""


def population(first, recruits, m, f, selectivity):
    """Numbers, Z, SSB, and each fleet's catch at age, all by year."""
    z, numbers = m[:, None] + f @ selectivity, [np.append(recruits[0], first)]
    for year in range(1, len(m)):
        left = numbers[-1] * np.exp(-z[year - 1])
        numbers.append(np.array([recruits[year], *left[:-2], left[-2] + left[-1]]))
    numbers = np.array(numbers)
    caught = f[:, :, None] * selectivity * (numbers * (1 - np.exp(-z)) / z)[:, None]
    return numbers, z, (numbers * np.exp(-z)) @ (MATURITY * WEIGHT), caught


def simulate(seed=1):
    """The true SSB, and the catches, index and age counts."""
    rng, count = np.random.default_rng(seed), len(YEARS)
    f = rng.uniform(0.1, 0.4, (count, 2))
    f[(YEARS < 1996) | (YEARS == CLOSED), 1] = 0
    selectivity = 1 / (1 + np.exp((OGIVES[:, :1] - AGES) / OGIVES[:, 1:]))
    first, recruits = 600 * np.exp(-0.5 * np.arange(1, len(AGES))), rng.lognormal(6.4, 0.5, count)
    _, _, ssb, caught = population(first, recruits, M, f, selectivity)
    counts = caught * rng.lognormal(0, 0.2, caught.shape)
    counts = np.round(2000 * counts / np.maximum(counts.sum(axis=2, keepdims=True), 1e-9))
    catch = caught @ WEIGHT * rng.lognormal(0, 0.05, f.shape)
    return ssb, catch.round(4), (ssb * rng.lognormal(0, 0.2, count)).round(3), counts


def data_file(seed=1):
    _, catch, index, counts = simulate(seed)

    def line(*values):
        return " ".join(f"{value:.10g}" for value in values)

    cells = [(gear, at, year) for gear in (0, 1) for at, year in enumerate(YEARS)]
    catches = [
        line(year, gear + 1, 1, 1, 0, 1, catch[at, gear])
        for gear, at, year in cells
        if catch[at, gear] or year == CLOSED
    ]
    ages = [line(year, gear + 1, 1, 1, 0, *counts[at, gear]) for gear, at, year in cells if catch[at, gear]]
    lines = [
        "# Simulated",
        "1 1 1  # areas, groups, sexes",
        line(YEARS[0], YEARS[-1], AGES[0], AGES[-1], 3),
        "0.75 0.25 0  # allocations",
        "27 0.5 0 1e-6 3 2 0.1",
        "1  # maturity follows",
        line(*MATURITY),
        "2 0 0 0",
        line(len(catches)),
        *catches,
        f"1 {len(YEARS)} 3  # survey",
        *(
            line(year, value, 3, 1, 1, 0, 1 + (year > 2000), 1)
            for year, value in zip(YEARS, index, strict=True)
        ),
        line(2, *(catch > 0).sum(axis=0), AGES[0], AGES[0], AGES[-1], AGES[-1], 0, 0, 1, 1),
        *ages,
        line(1, len(YEARS)),
        *(line(year, 1, 1, 1, 0, *WEIGHT) for year in YEARS),
        "1 0",
        "999\n",
    ]
    return "\n".join(lines)


def write(folder, data=None, control=CONTROL):
    (folder / "any name.ctl").write_text(control)
    (folder / "simulated.dat").write_text(data or data_file())
    return folder / "simulated.dat"
