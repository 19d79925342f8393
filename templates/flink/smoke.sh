#!/usr/bin/env bash
# Runs three jobs on an embedded Flink at parallelism 2, and checks that each equals DirectRunner's.
exec bash "$(dirname "$0")/with_flink.sh" -m templates.flink.smoke
