"""The colours, figure style and page style that both reports use."""
