"""Write some of the files beside this script again with VTK, so that the tests see its ways. Needs vtk."""

import os
from pathlib import Path

import vtk


def pipe() -> vtk.vtkUnstructuredGrid:
    """The pipe, with texts, bits, named components and an empty array beside its tags."""
    reader = vtk.vtkUnstructuredGridReader(file_name="pipe_27.vtk")
    reader.Update()
    grid = reader.GetOutput()
    texts, bits = vtk.vtkStringArray(name="a label"), vtk.vtkBitArray(name="vtkHidden")
    vectors = vtk.vtkDoubleArray(name="flow rate", number_of_components=3)
    vectors.SetComponentName(0, "first")
    vectors.SetComponentName(2, "third")
    for cell in range(grid.GetNumberOfCells()):
        texts.InsertNextValue("two words " * 3 * cell)
        bits.InsertNextValue(cell % 2)
        vectors.InsertNextTuple((cell, 0.5, -1))
    for array in (texts, bits, vectors):
        grid.GetCellData().AddArray(array)
    grid.GetFieldData().AddArray(vtk.vtkIntArray(name="empty"))
    grid.GetCells().ConvertTo32BitStorage()
    return grid


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    legacy, xml = vtk.vtkUnstructuredGridWriter, vtk.vtkXMLUnstructuredGridWriter
    for writer in [
        legacy(file_name="pipe_51.vtk"),
        legacy(file_name="pipe_51_binary.vtk", file_type=vtk.VTK_BINARY),
        xml(file_name="pipe_raw.vtu", encode_appended_data=False, block_size=512),
        xml(
            file_name="pipe_base64.vtu", byte_order=0, header_type=64, compressor=vtk.vtkLZMADataCompressor()
        ),
    ]:
        writer.SetInputData(pipe())
        writer.Write()
