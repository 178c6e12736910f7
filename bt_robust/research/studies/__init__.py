"""The method of Winarty and Safarina's study, on any prices and on its own 45 banks."""
