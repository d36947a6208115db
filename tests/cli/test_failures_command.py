"""What `lambdaplane failures` prints."""

import lambdaplane
from lambdaplane.results.documents import write_document


def test_only_the_worst_pairs_are_printed(command, tmp_path):
    state = lambdaplane.run(transport="ideal", settings={"consolidation.trigger": "never"}).state
    write_document(tmp_path / "state.json", state)
    outages = lambdaplane.failures(state, depth=2).outages
    harm = {" + ".join(it.risks): it.lost for it in outages if len(it.risks) == 2 and it.lost}
    printed = command("failures", tmp_path, "--depth", 2)[1]
    shown = [harm[line.split("  ")[0]] for line in printed.splitlines() if " + " in line]
    assert shown == sorted(harm.values(), reverse=True)[:20]
    assert f"(the worst 20 of {len(harm)}; --json has them all)" in printed
