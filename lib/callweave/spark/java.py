"""Check for a Java that Spark can run on. The Makefile runs this file before anything is installed,
so it uses the standard library alone."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST_JAVA = 17
INSTALL_COMMANDS = {
    "apt-get": "sudo apt-get update && sudo apt-get install -y default-jre-headless",
    "dnf": "sudo dnf install -y java-21-openjdk-headless",
    "pacman": "sudo pacman -S jre21-openjdk-headless",
    "apk": "sudo apk add openjdk21-jre-headless",
    "brew": "brew install --cask temurin@21",
    "winget": "winget install EclipseAdoptium.Temurin.21.JRE",
}


def java_problem() -> str | None:
    """Say what is wrong with the Java that Spark would start, and how to put it right."""
    home = os.environ.get("JAVA_HOME")
    version = _major_version(str(Path(home, "bin", "java")) if home else "java")
    if version is not None and version >= OLDEST_JAVA:
        return None
    found = "no Java" if version is None else f"Java {version}"
    place = f"JAVA_HOME ({home})" if home else "the PATH"
    command = next(
        (line for tool, line in INSTALL_COMMANDS.items() if shutil.which(tool)),
        "conda install -c conda-forge openjdk=21",
    )
    remedy = "Point JAVA_HOME at a newer one, or unset it and run" if home else "Install it with"
    return (
        f"Spark needs Java {OLDEST_JAVA} or later, but {place} has {found}. {remedy}:\n  {command}"
    )


def _major_version(java: str) -> int | None:
    try:
        banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    except OSError:
        return None
    match = re.search(r'version "(?:1\.)?(\d+)', banner)  # Java 8 calls itself 1.8
    return int(match[1]) if match else None


if __name__ == "__main__":
    sys.exit(java_problem())
