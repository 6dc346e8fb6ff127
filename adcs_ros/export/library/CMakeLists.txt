# In your project: add_subdirectory(this_folder), and then target_link_libraries(yours adcs).
cmake_minimum_required(VERSION 3.13)
project(adcs C)

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(adcs STATIC ${sources})
target_include_directories(adcs PUBLIC src)
target_compile_features(adcs PUBLIC c_std_99)
if(NOT MSVC)
  target_link_libraries(adcs PUBLIC m)
endif()

# Built by itself, it also has the host program and the self-test.
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  foreach(program host self_test)
    add_executable(${program} extras/${program}.c)
    target_link_libraries(${program} adcs)
  endforeach()
  enable_testing()
  add_test(NAME self_test COMMAND self_test)
endif()
