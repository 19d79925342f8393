"""Gets Beam's Flink job server with Maven, and an SDK of the same version where the installed one has no server.

Usage: python templates/flink/job_server.py FOLDER [cluster]

Prints the jar, then the folder to put on PYTHONPATH, which is empty if the installed SDK matches. With `cluster` it
gets Flink itself instead, which Maven does not have, and prints the folder of its jars.
"""

import shutil
import subprocess
import sys
import zipfile
from importlib import metadata, util
from pathlib import Path

FLINK, FLINK_RELEASE = "1.20", "1.20.1"
#: The Beam that is taken where the installed one has no Flink runner on Maven.
FALLBACK_BEAM = "2.77.0"
_POM = """<project>
  <modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>job-server</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.beam</groupId><artifactId>beam-runners-flink-{flink}</artifactId><version>{beam}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.16</version></dependency>
  </dependencies>
</project>
"""


def _maven(folder: Path, *arguments: str) -> bool:
    with open(folder / "maven.log", "a") as log:
        return subprocess.run(["mvn", "--batch-mode", *arguments], cwd=folder, stdout=log, stderr=log).returncode == 0


def _published(beam: str, jar: Path) -> bool:
    name = f"beam-runners-flink-{FLINK}-job-server"
    if not _maven(jar.parent, "dependency:copy", f"-Dartifact=org.apache.beam:{name}:{beam}", "-DoutputDirectory=."):
        return False
    jar.with_name(f"{name}-{beam}.jar").rename(jar)
    return True


def _assembled(beam: str, jar: Path) -> bool:
    """The same server, from the runner and its dependencies: a jar that holds only their class path."""
    folder = jar.parent
    (folder / "pom.xml").write_text(_POM.format(flink=FLINK, beam=beam))
    if not _maven(folder, "dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=lib"):
        return False
    # Flink uploads every entry to a cluster, so none may be a folder. A manifest's lines are short, and one that
    # starts with a space continues the last.
    libraries = "".join(f"\n  lib/{library.name}" for library in sorted((folder / "lib").glob("*.jar")))
    main = "org.apache.beam.runners.flink.FlinkJobServerDriver"
    with zipfile.ZipFile(jar, "w") as archive:
        archive.writestr(
            "META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\nMain-Class: {main}\nClass-Path: {libraries}\n"
        )
    return True


def install(requirement: str, target: Path) -> None:
    """Installs one package, and none that it needs, in a folder of its own."""
    if util.find_spec("pip"):
        installer = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check"]
    elif shutil.which("uv"):  # Its environments come without pip.
        installer = ["uv", "pip", "install", f"--python={sys.executable}"]
    else:
        sys.exit(f"Getting {requirement} needs pip or uv. Run: {sys.executable} -m ensurepip")
    # The folder gets its name last, so that an install that was cut short is not taken for a whole one.
    partial = target.with_name(f"{target.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    arguments = ["--quiet", "--no-deps", f"--target={partial}", requirement]
    if subprocess.run([*installer, *arguments], stdout=sys.stderr).returncode:
        sys.exit(f"Could not install {requirement}. Mend the error above, and run this again.")
    partial.rename(target)


def fetch(folder: Path) -> tuple[Path, Path | None]:
    installed = metadata.version("apache-beam")
    jars = {beam: folder / beam / "job-server.jar" for beam in (installed, FALLBACK_BEAM)}
    for beam, jar in sorted(jars.items(), key=lambda pair: not pair[1].exists()):
        jar.parent.mkdir(parents=True, exist_ok=True)
        if jar.exists() or _published(beam, jar) or _assembled(beam, jar):
            break
        print(f"Maven has no Flink {FLINK} runner for Beam {beam}. See {jar.parent / 'maven.log'}.", file=sys.stderr)
    else:
        sys.exit("There is no job server to run.")
    sdk = None if beam == installed else jar.parent / f"sdk-{sys.implementation.cache_tag}"
    if sdk and not sdk.exists():
        install(f"apache-beam=={beam}", sdk)
    print(f"Using Flink {FLINK} with Beam {beam}.", file=sys.stderr)
    return jar, sdk


def fetch_flink(folder: Path) -> Path:
    target = folder / f"flink-{FLINK_RELEASE}"
    if not target.exists():
        install(f"apache-flink-libraries=={FLINK_RELEASE}", target)
    return target / "pyflink/lib"


if __name__ == "__main__":
    home = Path(sys.argv[1]).resolve()
    for found in [fetch_flink(home)] if sys.argv[2:] else fetch(home):
        print(found or "")
