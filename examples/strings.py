"""Which cities did people mean? Clusters typed names by edit distance, and sets the junk aside."""

import random
import string
import subprocess
import sys
from pathlib import Path

CITIES = ("Amsterdam", "Copenhagen", "Düsseldorf", "Edinburgh", "Marseille")
JUNK = ("prefer not to say", "asdfasdfasdfasdf", "see my earlier answer", "0123456789012")


def mistyped(word: str, rng: random.Random) -> str:
    for _ in range(rng.randint(0, 2)):
        at = rng.randrange(len(word))
        word = word[:at] + rng.choice(["", *string.ascii_lowercase]) + word[at + rng.randint(0, 1) :]
    return word


def main(folder: Path) -> None:
    rng = random.Random(0)
    answers = [mistyped(rng.choice(CITIES), rng) for _ in range(2000)] + list(JUNK)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "answers.txt").write_text("\n".join(answers), encoding="utf-8")

    flags = [f"--input={folder}/answers.txt", f"--output={folder}/results", "--overwrite"]
    subprocess.run([sys.executable, "-m", "pipeline.run", *flags, "--metric=levenshtein", "--k=5", "--z=4"], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/strings"))
