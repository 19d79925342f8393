#!/usr/bin/env bash
# Kills a Flink worker in the middle of round 2, and checks that the retried job gives the same output.
exec bash "$(dirname "$0")/with_flink.sh" -m templates.flink.kill_worker
