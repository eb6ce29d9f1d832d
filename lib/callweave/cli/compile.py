"""`callweave compile`: do now what would slow the first run."""

from callweave.cli.display import stage_progress


def compile() -> None:
    """Compile the numerical kernels and cache them, as when building a container's image."""
    from callweave.methods.warm_up import compile_kernels

    with stage_progress("Checking the kernels"):
        compile_kernels()
    print("The kernels are compiled. This user's runs on this kind of processor will use them.")
