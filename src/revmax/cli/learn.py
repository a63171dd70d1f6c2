"""The command that learns influence probabilities from an action log."""

from dataclasses import asdict, replace
from typing import Annotated, Any

import revmax
from revmax.cli.options import GraphFile, GraphOptions, OutFolder, RunOptions
from revmax.cli.parameters import Argument, Option


def learn(
    graph: GraphFile,
    log: Annotated[str, Argument(metavar="LOG", help="A table: user, item, time.")],
    out: OutFolder,
    *,
    topics: Annotated[int, Option(metavar="L", help="How many topics to learn.")] = 1,
    window: Annotated[
        str | None,
        Option(metavar="30d", help="The longest delay that counts as influence; none by default."),
    ] = None,
    restarts: Annotated[
        int, Option(metavar="N", help="How many first guesses at the topics to try.")
    ] = 3,
    shrinkage: Annotated[
        float | None,
        Option(metavar="S", help="Imagined trials an edge; learned by default."),
    ] = None,
    classic: Annotated[
        bool, Option(help="The paper's learner: no background rate and no learned delay.")
    ] = False,
    columns: Annotated[
        str | None,
        Option(metavar="user=A,item=B,time=C", help="The log's columns, by name or position."),
    ] = None,
    time_format: Annotated[
        str | None,
        Option(metavar="HOW", help="day-first, month-first, seconds, excel, %d.%m.%Y and others."),
    ] = None,
    graph_columns: Annotated[
        str | None,
        Option(metavar="source=A,target=B", help="The graph's columns, by name or position."),
    ] = None,
    # Accepted, so that a graph takes the same options in every command, but of no use here.
    probabilities: Annotated[str, Option(hidden=True)] = "weighted-cascade",
    reading: GraphOptions,
    run: RunOptions,
) -> None:
    """Learn influence probabilities and topics from an action log."""
    from revmax.api.learn import check_options
    from revmax.api.learned import files
    from revmax.core.wording import visible
    from revmax.io.destinations import check_folder, check_inputs

    options: dict[str, Any] = {
        "topics": topics,
        "window": window,
        "restarts": restarts,
        "shrinkage": shrinkage,
        "columns": columns,
        "time_format": time_format,
    }
    check_options(**options)
    check_inputs(graph, log)
    check_folder(out, files(classic), [graph, log])
    named = ",".join(filter(None, (graph_columns, columns)))  # --columns serves every table
    network = replace(reading, columns=named, probabilities=probabilities).read(graph, run)
    options |= {"encoding": reading.encoding, "decimal": reading.decimal}
    model = revmax.learn(network, log, classic=classic, **options, **asdict(run))
    model.save(out)
    print(f"{model}\n\nWrote {', '.join(files(classic))} in {visible(out)}")
