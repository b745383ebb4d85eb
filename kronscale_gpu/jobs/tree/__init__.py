"""P_n as a tree over blocks, in which intersection types share their work."""
