"""The parts of scripts/benchmark. This file keeps them from being hidden by a folder that pyarrow 17 installs."""
