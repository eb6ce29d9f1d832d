"""Check that the installed Java can run Spark, and tell the user how to fix it if not."""

import os
import re
import shutil
import subprocess
from pathlib import Path

MIN_JAVA_VERSION = 17
INSTALL_COMMANDS = {
    "apt-get": "sudo apt-get update && sudo apt-get install -y default-jre-headless",
    "dnf": "sudo dnf install -y java-21-openjdk-headless",
    "pacman": "sudo pacman -S jre21-openjdk-headless",
    "apk": "sudo apk add openjdk21-jre-headless",
    "brew": "brew install --cask temurin@21",
    "winget": "winget install EclipseAdoptium.Temurin.21.JRE",
}


def java_problem() -> str | None:
    """Return None if the Java that Spark would start is usable, else a message with the remedy.

    The message tells apart a Java that is missing, too old or unable to start.
    """
    home = os.environ.get("JAVA_HOME")
    banner = _version_output(str(Path(home, "bin", "java")) if home else "java")
    version = re.search(r'version "(?:1\.)?(\d+)', banner)  # Java 8 calls itself 1.8
    if version and int(version[1]) >= MIN_JAVA_VERSION:
        return None
    java_source = f"JAVA_HOME ({home})" if home else "the PATH"
    if failure := re.search(r"(?m)^(Error|Unrecognized|Invalid).*\n?.*", banner):
        return (
            f"The Java of {java_source} does not start:\n{failure[0]}\n"
            "Check JAVA_TOOL_OPTIONS, _JAVA_OPTIONS and the limits on memory, or reinstall Java."
        )
    found = f"Java {version[1]}" if version else "no Java"
    command = next(
        (line for tool, line in INSTALL_COMMANDS.items() if shutil.which(tool)),
        "conda install -c conda-forge openjdk=21",
    )
    remedy = "Point JAVA_HOME at a newer one, or unset it and run" if home else "Install it with"
    return (
        f"Spark needs Java {MIN_JAVA_VERSION} or later, but {java_source} has {found}. "
        f"{remedy}:\n  {command}"
    )


def _version_output(java: str) -> str:
    """Return the output of `java -version`, or an empty string if the program cannot be run."""
    try:
        process = subprocess.run([java, "-version"], capture_output=True, text=True)
    except OSError:
        return ""
    return process.stderr + process.stdout
