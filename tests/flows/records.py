"""What a Prefect server has recorded of a run."""

from flows.services import until
from markdown_it import MarkdownIt
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

STEPS = ["fetch", "validate", "ingest", "analyse", "report", "publish"]


def task_runs(client, run_id):
    return client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [run_id]}))


def tries(client, state, count):
    """How often each task of a run was tried, in order, once the server has `count` of them."""

    def finished():
        runs = [run for run in task_runs(client, state.state_details.flow_run_id) if run.end_time]
        return len(runs) >= count and sorted(runs, key=lambda run: run.start_time)

    return [(run.name.partition("-")[0], run.run_count) for run in until(finished)]


def artifacts(client, state):
    of_run = ArtifactFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    return {one.type: one.data for one in client.read_artifacts(artifact_filter=of_run)}


def shown(markdown):
    """The text that a reader sees, and the kinds of inline markup in it."""
    blocks = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown)
    inline = [token for block in blocks for token in block.children or []]
    return "".join(token.content for token in inline), {token.type for token in inline}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
