"""How cost grows with population, runs and strata."""

from collections.abc import Iterator

from measure import print_table, side_by_side
from workloads import regions_by_ages, ring, seir_model

from simcore import Model, simulate


def cost(model: Model, runs: int, **settings: object) -> tuple[float, float]:
    """Milliseconds a run, and nanoseconds an event."""
    ((seconds, results),) = side_by_side(lambda: simulate(model, runs=runs, seed=1, **settings))
    events = sum(float(results[name].sum()) for name in model.transitions)
    return 1e3 * seconds / runs, 1e9 * seconds / events


def by_population() -> Iterator[list[str]]:
    for size in (10**3, 10**4, 10**5, 10**6, 10**7):
        model = seir_model(size, 365)
        exact = cost(model, max(8, 8 * 10**6 // size))
        stepped = cost(model, 1000, method="tau"), cost(model, 1000, method="binomial", dt=0.25)
        yield [f"{size:,}", *(f"{each[0]:.3g}" for each in (exact, *stepped))]


def by_patches() -> Iterator[list[str]]:
    smallest = None
    for patches in (10, 100, 1000, 10_000):
        _, event = cost(ring(patches), max(1, 2000 // patches))
        smallest = smallest or event
        yield [f"{patches:,}", f"{event:.0f}", f"{event / smallest:.1f}x"]


def by_ages() -> Iterator[list[str]]:
    for regions, ages, runs in ((1, 2, 2000), (1, 16, 200), (5, 16, 40), (6, 16, 16), (400, 9, 1)):
        yield [f"{regions} by {ages}", f"{cost(regions_by_ages(regions, ages), runs)[1]:.0f}"]


def main() -> None:
    print_table(["SEIR population", "`exact`, ms a run", "`tau`", "`binomial`"], by_population())
    by_runs = ([runs, f"{cost(seir_model(), runs)[0]:.3g}"] for runs in (1, 8, 64, 512))
    print_table(["Runs of seir-exact", "ms a run"], by_runs)
    print_table(["Ring patches", "ns an event", "Against 10 patches"], by_patches())
    print_table(["Regions by ages, mixing by age", "ns an event"], by_ages())


if __name__ == "__main__":
    main()
