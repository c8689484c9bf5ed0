"""The engines that turn a basis and a geometry into samples of ln ε. They know no xarray."""
