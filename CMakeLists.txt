cmake_minimum_required(VERSION 3.21)
project(adcs_ros)

option(ADCS_MESSAGES_ONLY "Leave the Python code in the checkout, as ./adcs does" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

if(CMAKE_UNITY_BUILD)
  # Two kinds of generated file must be compiled alone: each message's description, whose static
  # names are the same in all, and the C++ introspection of a message that another one holds.
  set(alone "__description.c$")
  foreach(interface IN LISTS interfaces)
    file(STRINGS ${interface} fields REGEX "^(${PROJECT_NAME}/)?[A-Z][A-Za-z0-9]*[[ ]")
    foreach(field IN LISTS fields)
      string(REGEX MATCH "[A-Z][A-Za-z0-9]*" held "${field}")
      string_camel_case_to_lower_case_underscore(${held} held)
      string(APPEND alone "|introspection_cpp/.*/${held}__type_support.cpp$")
    endforeach()
  endforeach()
  foreach(part generator_c typesupport_introspection_cpp)
    get_target_property(sources ${PROJECT_NAME}__rosidl_${part} SOURCES)
    list(FILTER sources INCLUDE REGEX "${alone}")
    set_source_files_properties(${sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  endforeach()
endif()

if(NOT ADCS_MESSAGES_ONLY)
  # ament_python_install_package would collide with the generated package of the same name.
  set(package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
  install(DIRECTORY adcs_ros/ DESTINATION "${package}" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY config msg requirements DESTINATION "${package}/share")
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

  # They inherit the template's run bit, which --symlink-install does not add by itself.
  set(programs "${CMAKE_CURRENT_BINARY_DIR}/programs")
  set(module adcs_ros)
  configure_file(scripts/program.in "${programs}/adcs" @ONLY)
  install(PROGRAMS "${programs}/adcs" DESTINATION bin)
  install(PROGRAMS "${programs}/adcs" DESTINATION lib/${PROJECT_NAME})
  foreach(node cage console driver estimator lamp link player procedure recorder scorer sensor truth)
    set(module adcs_ros.nodes.${node}_node)
    configure_file(scripts/program.in "${programs}/${node}_node" @ONLY)
    install(PROGRAMS "${programs}/${node}_node" DESTINATION lib/${PROJECT_NAME})
  endforeach()

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    # The other tests, and their conftest.py, need the tools in requirements/dev.txt.
    ament_add_pytest_test(workspace test/workspace TIMEOUT 600
      ENV "PYTEST_ADDOPTS=--noconftest"
      APPEND_ENV "AMENT_PREFIX_PATH=${CMAKE_INSTALL_PREFIX}"
      WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
  endif()
endif()

# The ROS wheels remember include folders of the machine that built them, which CMake would refuse.
get_directory_property(imported IMPORTED_TARGETS)
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders MATCHES "^/opt/python/" AND NOT EXISTS "${folders}")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
