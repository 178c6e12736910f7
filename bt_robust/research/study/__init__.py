"""The replication of Winarty and Safarina's study of 45 Indonesian banks."""
