"""What a dual uplink needs under several limits or errors of the channel: its cells, their noise, and the prices."""
