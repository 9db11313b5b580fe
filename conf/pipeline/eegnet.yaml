# braindecode's EEGNet, trained on one core. It needs the extra `deep`, of several GB.
defaults:
  - override /band@_global_.band: broad

unit: uV
steps:
  net:
    _target_: braindecode.EEGClassifier
    module: EEGNet
    optimizer: {_target_: hydra.utils.get_class, path: torch.optim.AdamW}
    lr: 0.001
    max_epochs: 30
    batch_size: 32
    iterator_train__drop_last: false
    train_split: null
    verbose: 0
