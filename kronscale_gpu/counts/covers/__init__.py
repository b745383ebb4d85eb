"""Methods that count weighted exact covers by their structure, and not by a sum of 2^n terms."""
