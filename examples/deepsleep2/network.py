"""The U-Net. Its layers have the names that they have in the author's checkpoints."""

import torch
from torch import nn

TOTAL_POOLING = 4 * 8 * 16 * 32


class Block(nn.Module):
    def __init__(self, inputs, middle, outputs):
        super().__init__()
        self.double_conv = nn.Sequential(
            nn.Conv1d(inputs, middle, 7, padding=3, bias=False),
            nn.BatchNorm1d(middle),
            nn.ReLU(inplace=True),
            nn.Conv1d(middle, outputs, 7, padding=3, bias=False),
            nn.BatchNorm1d(outputs),
            nn.ReLU(inplace=True),
        )

    def forward(self, values):
        return self.double_conv(values)


class Down(nn.Module):
    def __init__(self, factor, block):
        super().__init__()
        self.maxpool_conv = nn.Sequential(nn.MaxPool1d(factor), block)

    def forward(self, values):
        return self.maxpool_conv(values)


class Up(nn.Module):
    def __init__(self, factor, block):
        super().__init__()
        self.interpolate = nn.Upsample(scale_factor=factor, mode="linear", align_corners=True)
        self.conv = block

    def forward(self, values, skip):
        return self.conv(torch.cat([skip, self.interpolate(values)], dim=1))


class DeepSleep2(nn.Module):
    """From (nights, 13, samples) to logits of (nights, samples). TOTAL_POOLING must divide the samples."""

    def __init__(self):
        super().__init__()
        self.inpc = Block(13, 15, 15)
        self.down1 = Down(4, Block(15, 30, 30))
        self.down2 = Down(8, Block(30, 60, 60))
        self.down3 = Down(16, Block(60, 120, 120))
        self.down4 = Down(32, Block(120, 120, 120))
        self.up1 = Up(32, Block(240, 120, 60))
        self.up2 = Up(16, Block(120, 60, 30))
        self.up3 = Up(8, Block(60, 30, 15))
        self.up4 = Up(4, Block(30, 15, 15))
        self.outc = nn.ModuleDict({"out_conv": nn.Conv1d(15, 1, 1)})
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d):
                nn.init.xavier_uniform_(layer.weight, gain=nn.init.calculate_gain("relu"))

    def forward(self, values):
        values = self.inpc(values)
        skips = []
        for down in (self.down1, self.down2, self.down3, self.down4):
            skips.append(values)
            values = down(values)
        for up in (self.up1, self.up2, self.up3, self.up4):
            values = up(values, skips.pop())
        return self.outc["out_conv"](values)[:, 0]
