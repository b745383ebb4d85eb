"""The tripartitioning tensor P_n, by the direct route and by the scaled one."""
