# Stands in for the Pico SDK's pico_sdk_import.cmake.
macro(pico_sdk_init)
    add_library(pico_stdlib INTERFACE)
    add_library(pico_util INTERFACE)
endmacro()
function(pico_add_extra_outputs target)
endfunction()
