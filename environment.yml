# urbanlas together with PDAL, python-pdal and PDAL's filters.python. In a checkout:
#
#     conda env create -f environment.yml
#     conda activate urbanlas
#     urbanlas doctor
name: urbanlas
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  # The pdal program with its core stages. The package "pdal" adds drivers, such as readers.e57.
  - libpdal-core=2.10
  - python-pdal>=3.5
  # From conda, so that they share PDAL's GDAL, PROJ and GEOS.
  - pyogrio>=0.10
  - pyproj>=3.6
  - rasterio>=1.4
  - shapely>=2.1
  - numba>=0.60
  # pdal-plugins, which holds filters.python, is compiled when it is installed.
  - cmake
  - cxx-compiler
  - ninja
  - pip
  - pip:
      - pdal-plugins>=1.6.7
      - --editable .
