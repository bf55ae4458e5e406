"""What `somnoflow stage` prints when it ends."""

from somnoflow.cli.terminal import figure, say, say_all, show_table, table_of
from somnoflow.standalone import StageResult


def show_staged(result: StageResult, out: str) -> None:
    rows = result.summary.to_dict("records")
    headings = {
        "total_sleep_min": "sleep, min",
        "efficiency_percent": "efficiency, %",
        "rem_percent": "REM, %",
        "apnea_minutes_per_hour": "apnea, min/h",
        "ahi": "AHI",
    }
    shown = [
        {"recording": row["recording"], "model": row["model"]}
        | {heading: figure(row[name], ".0f") for name, heading in headings.items() if name in row}
        | (
            {"kappa": figure(row["kappa"], ".2f") + " *" * (row["optimistic"] is True)}
            if "kappa" in row
            else {}
        )
        for row in rows
    ]
    show_table(table_of(shown))
    if any(row.get("optimistic") is True for row in rows):
        say("* OPTIMISTIC: the model was trained on someone of this name.", "bold yellow")
    warnings = [f"{name}: {one}" for name, night in result.nights.items() for one in night.warnings]
    say_all("Warnings:", result.notes + warnings, "yellow")
    say_all("Recordings that failed:", result.failures.values(), "bold red")
    first = next(iter(result.nights))
    say(f"The results are in {out}. Open {out.rstrip('/')}/{first}.report.html")
