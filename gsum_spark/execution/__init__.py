"""Where work runs and where files live: in this process or on Spark. Only this package imports pyspark."""
