//! Brokerless telemetry fan-out over AF_XDP, where each subscriber picks its share.
