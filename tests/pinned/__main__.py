"""Pin the entries of the built site: `make pin`."""

import json

from tests import pinned

scoreboard = pinned.FOLDER.parents[1] / "_build/html/scoreboard.json"
everything = json.loads(scoreboard.read_text(encoding="utf-8"))
for chapter in dict.fromkeys(entry["chapter"] for entry in everything):
    entries = [entry for entry in everything if entry["chapter"] == chapter]
    if changes := pinned.changes(chapter, entries):
        print(*changes.values(), sep="\n")
        pinned.save(chapter, entries)
    print(f"{chapter}: {len(changes)} of {len(entries)} entries pinned anew")
