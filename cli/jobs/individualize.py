"""`somnoflow individualize`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from somnoflow.cli import display, options
from somnoflow.cli.launching import run_job
from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of

if TYPE_CHECKING:
    from somnoflow.flows.results.individualize import IndividualizeResult


def command(
    store: options.StoreUrl,
    cohort: options.Cohorts = None,
    search: Annotated[
        str | None,
        Option(metavar="fast|exact", help="Pool one model per person, or fit every subset."),
    ] = None,
    methods: Annotated[
        list[str] | None,
        Option(
            "--method",
            metavar="NAME",
            help="oracle, calibrated, unsupervised or control; by default all. Repeatable.",
        ),
    ] = None,
    task: Annotated[str | None, Option(metavar="NAME", help="By default stages4.")] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="By default binned-forest.")] = None,
    features: options.ModelFeatures = None,
    max_people: Annotated[
        int | None, Option(metavar="N", help="The largest subset; by default 10.")
    ] = None,
    store_options: options.StoreOptions = None,
    settings_file: options.SettingsFile = None,
    workers: options.Workers = None,
    dry_run: options.DryRun = False,
    verbose: options.Verbose = False,
) -> None:
    """Choose each person's training people, and measure what that gains."""
    run_job("individualize", show, locals(), ["store", "cohort"])


def show(result: "IndividualizeResult") -> None:
    from somnoflow.report.wording import interval

    reused = result.n_people - result.n_computed
    say(
        f"Individualized {result.n_people} people: {result.n_computed} computed, {reused} reused",
        "bold",
    )
    display.show_leaderboard(result.leaderboard)
    gains = [
        {
            "model": display.marked(row.model, row.optimistic),
            "cohort": row.cohort,
            "gain in kappa": figure(row.gain, "+.3f"),
            "95 % interval": interval(row.gain_low, row.gain_high) or "",
            "people chosen": f"{row.size:.1f}",
        }
        for row in result.gains
    ]
    if gains:
        show_table(table_of(gains))
    say("Means over nights. A gain is over the generalized model, on the same epochs and labels.")
    if any(row.model == "control" for row in result.gains):
        say("control's labels are shifted in time, so its gain is what choosing gives by chance.")
    if any(row.optimistic for row in result.leaderboard):
        display.say_optimistic("chosen on the very labels that it is scored on.")
    if result.simulated:
        display.say_simulated()
    say_all("Notes:", result.notes, "yellow")
    display.say_failures("Searches", result.failures)
    display.say_results(display.urls_of(result, "metrics", "predictions", "subsets", "traces"))
