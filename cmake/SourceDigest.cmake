# Writes a source file that defines ambc::source_digest(), the SHA-256 of the kernel's sources.
# Unlike a digest of the binary, it is the same wherever the same code is built.
function(ambc_write_source_digest output)
    set(root ${PROJECT_SOURCE_DIR})
    set(patterns ${root}/include/* ${root}/lib/* ${root}/python/bindings/*)
    list(TRANSFORM patterns APPEND .h OUTPUT_VARIABLE headers)
    list(TRANSFORM patterns APPEND .cc OUTPUT_VARIABLE sources)
    file(GLOB_RECURSE files CONFIGURE_DEPENDS ${headers} ${sources})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
    set(digests "")
    foreach(path IN LISTS files)
        file(SHA256 ${path} digest)
        string(APPEND digests ${digest})
    endforeach()
    string(SHA256 digest "${digests}")
    file(CONFIGURE OUTPUT ${output} @ONLY
        CONTENT "namespace ambc {\nconst char* source_digest() { return \"@digest@\"; }\n}\n")
endfunction()
