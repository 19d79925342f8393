#!/usr/bin/env bash
# Builds the image and the flex template, then launches a job with the flags given. docs/dataflow.md has the details.
# Usage: build_and_launch.sh FLAG... [-- OPTION_FOR_GCLOUD...]
set -euo pipefail
: "${PROJECT:?Set PROJECT to a Google Cloud project.}"
: "${REGION:?Set REGION, as in europe-west1.}"
: "${BUCKET:?Set BUCKET to a folder for the template and temporary files, as in gs://bucket/kmeans.}"
: "${IMAGE:?Set IMAGE to the name and tag to push the image under.}"
: "${LAUNCHER_IMAGE:?Set LAUNCHER_IMAGE to the full name of the python311-template-launcher-base image.}"
cd "$(dirname "$0")/../.."

# gcloud splits parameters at commas, which --columns needs. ^|^ makes it split at bars instead.
parameters=("--parameters=sdk_container_image=$IMAGE")
while (($#)); do
  flag=$1
  shift
  [[ $flag == -- ]] && break  # The rest is for gcloud.
  [[ $flag == --?* ]] || { echo "Write each flag as --name=value, not $flag." >&2; exit 2; }
  name=${flag%%=*}
  name=${name#--}
  [[ $flag == *=* ]] && value=${flag#*=} || value=true
  [[ $value == *'|'* ]] && mark='~' || mark='|'
  parameters+=("--parameters=^$mark^${name//-/_}=$value")
done

docker build --platform=linux/amd64 --file=templates/dataflow/Dockerfile \
  --build-arg="LAUNCHER_IMAGE=$LAUNCHER_IMAGE" --tag="$IMAGE" .
docker push "$IMAGE"
gcloud dataflow flex-template build "$BUCKET/template.json" --project="$PROJECT" \
  --image="$IMAGE" --sdk-language=PYTHON --metadata-file=templates/dataflow/metadata.json
gcloud dataflow flex-template run "kmeans-outliers-$(date +%Y%m%d-%H%M%S)" --project="$PROJECT" --region="$REGION" \
  --template-file-gcs-location="$BUCKET/template.json" \
  --staging-location="$BUCKET/staging" --temp-location="$BUCKET/temp" "${parameters[@]}" "$@"
