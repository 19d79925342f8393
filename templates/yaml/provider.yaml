# The transforms for Beam YAML. The package must be installed where the pipeline is launched, and on the workers.
- type: python
  config: {}
  transforms:
    KMeansWithOutliers: transforms.for_yaml.Cluster
    LabelPoints: transforms.for_yaml.Label
