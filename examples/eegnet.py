"""braindecode's EEGNet as a decoder: aadstream train eeg.xdf --decoder eegnet.py:Net --out eegnet.onnx"""

from braindecode.models import EEGNet
from torch import nn


class Net(nn.Module):
    def __init__(self, channels, rate_hz, samples):
        super().__init__()
        self.eegnet = EEGNet(n_chans=channels, n_outputs=1, n_times=samples)

    def forward(self, windows):  # (batch, samples, channels) to the log odds of left
        return self.eegnet(windows.transpose(1, 2))
