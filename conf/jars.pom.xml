<!-- With this, Maven copies one jar and its dependencies. The Makefile gives the coordinates. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>gsum</groupId>
  <artifactId>jars</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>${jar.group}</groupId>
      <artifactId>${jar.name}</artifactId>
      <version>${jar.version}</version>
    </dependency>
  </dependencies>
</project>
